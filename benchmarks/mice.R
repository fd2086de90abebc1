# mice's default models, given the event and the Nelson-Aalen estimate in place of the time.
suppressPackageStartupMessages(library(mice))

answer <- function(data) {
  given <- cbind(data[c("a", "w1", "w2", "event")], hazard = nelsonaalen(data, time, event))
  # With one incomplete variable, one sweep is exact.
  imputed <- mice(given, m = data$copies[1], maxit = 1, seed = data$seed[1], printFlag = FALSE)
  cbind(complete(imputed, "long"), time = data$time)
}
