# Rscript refit.R compile | Rscript refit.R INPUT.json OUTPUT.json, in the folder of tanner.cpp.
suppressMessages({
  library(TMB)
  library(jsonlite)
})
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "compile") {
  compile("tanner.cpp", flags = "-O2 -w", framework = "TMBad")
  quit()
}
dyn.load(dynlib("tanner"))
input <- fromJSON(arguments[1])
cpu <- function(expression) sum(system.time(expression)[1:2])

taping <- cpu(model <- MakeADFun(input$data, list(x = input$start), DLL = "tanner", silent = TRUE))
limits <- list(iter.max = 10000, eval.max = 20000)
fitting <- cpu(fit <- nlminb(model$par, model$fn, model$gr, control = limits))
gradient <- cpu(for (i in 1:100) model$gr(input$optimum + i * 1e-9)) / 100
write_json(
  list(
    taping = taping, fitting = fitting, gradient = gradient, message = fit$message,
    gradients = fit$evaluations[["gradient"]], mmb = model$report(fit$par)$mmb,
    objective = fit$objective, objective_at_ours = model$fn(input$optimum)
  ),
  arguments[2],
  auto_unbox = TRUE, digits = NA
)
