\name{mse_slick}
\alias{mse_slick}
\title{Write a cube as a Slick file}
\description{Writes a file to upload to the Slick app, version 1.0. Slick need not be installed.}
\usage{
mse_slick(result, output, metrics = NULL, author = "", email = "", institution = "")
}
\arguments{
  \item{result}{The path of a cube.}
  \item{output}{The file to write, such as \code{"fish.slick"}.}
  \item{metrics}{More metrics for the quilt and the trade-offs, as for \code{\link{mse_table}}.}
  \item{author, email, institution}{For Slick's overview.}
}
\details{
  The quilt and the trade-offs hold the values of the decision table. The time series, Kobe plot and boxplots are of
  the whole stock. Slick has no weights of operating models and leaves out failed replicates, so a cube with either
  brings a warning.
}
\value{\code{output}, invisibly.}
\examples{
\dontrun{
mse_slick("fish.nc", "fish.slick")
}
}
