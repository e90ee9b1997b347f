\name{mse_array}
\alias{mse_array}
\alias{mse_variables}
\title{The variables of a cube or a fit}
\description{\code{mse_variables} lists them, and \code{mse_array} reads one. Neither needs the mse command.}
\usage{
mse_array(result, variable, ...)
mse_variables(result)
}
\arguments{
  \item{result}{The path of a cube or a fit.}
  \item{variable}{Its name, such as \code{"ssb"}.}
  \item{...}{The labels to keep along some dimensions, as in \code{procedure = "a", year = 2030:2035}.}
}
\value{
  An array with named dimensions, in the order of the manual: \code{om}, \code{procedure}, \code{replicate},
  \code{year}, and so on. None is dropped. Replicates are labelled from \code{"0"}, and a missing value is \code{NA}.

  \code{mse_variables} gives a data frame of \code{name}, \code{dimensions}, \code{units} and \code{meaning}.
}
\examples{
\dontrun{
ssb <- rowSums(mse_array("fish.nc", "ssb"), dims = 4) # over areas
apply(ssb, c("procedure", "year"), median)
}
}
