\name{mse_run}
\alias{mse_run}
\alias{mse_fit}
\alias{mse_import}
\alias{mse_command}
\title{Run, fit or import with the mse command}
\description{
  \code{mse_run} simulates a scenario and writes its cube, \code{mse_fit} assesses a stock from its real data, and
  \code{mse_import} turns another program's files into a scenario. \code{mse_command} gives any other command.
}
\usage{
mse_run(scenario, output, ..., set = list())
mse_fit(scenario, output, ..., set = list())
mse_import(path, output, ...)
mse_command(..., set = list())
}
\arguments{
  \item{scenario}{A TOML file, or a cube or fit whose scenario is used again.}
  \item{output}{The NetCDF file to write or extend. For an import, a new or empty folder.}
  \item{path}{The files or folders to import.}
  \item{...}{The command's flags, such as \code{replicates = 200}, \code{oms = c("a", "b")} or
    \code{leave_out = TRUE}. A list repeats its flag. Values without a name are passed as they are.}
  \item{set}{Changes to the scenario: a list whose names are dotted keys. A named list or vector is a table, and
    \code{list(1)} is a list of one value.}
}
\details{
  The program is \code{mse} on the \env{PATH}, or that of \code{options(fisherymse.command = )}, which may be
  \code{c("python", "-m", "mse")}. Its warnings and errors become R's when it ends. A result that falls short, such as
  a fit that did not converge, is still written, with a warning.
}
\value{\code{output}, or for \code{mse_command} the lines that it printed; invisibly.}
\examples{
\dontrun{
mse_command("init", "bottomfish", "fish")
cube <- mse_run("fish/mse.toml", "fish.nc", replicates = 200, set = list(recruitment.sigma = 0.6))
mse_command("report", cube, output = "fish.html")
}
}
