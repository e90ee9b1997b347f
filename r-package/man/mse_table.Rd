\name{mse_table}
\alias{mse_table}
\title{The decision table of a run}
\description{Each metric under each operating model and procedure, with its Monte Carlo standard error.}
\usage{
mse_table(result, baseline = NULL, metrics = NULL)
}
\arguments{
  \item{result}{The path of a cube.}
  \item{baseline}{A procedure, from which paired differences are taken.}
  \item{metrics}{Built-in metrics to add, by name; or a TOML file of metrics and objectives.}
}
\value{
  A data frame with \code{om}, \code{procedure}, \code{metric}, \code{value}, \code{se} and the other columns of
  \command{mse table --format csv}. \code{region} is \code{NA} for the whole stock.
}
\examples{
\dontrun{
subset(mse_table("fish.nc", metrics = "kobe_green"), metric == "kobe_green")
}
}
