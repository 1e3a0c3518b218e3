# Writes survival.csv and survival.json. Run it in this folder.
library(survival)
set.seed(1)
n <- 600
z <- round(rnorm(n), 3)
d <- rbinom(n, 1, plogis(1.5 * z))
times <- cbind(rexp(n, 0.02 + 0.02 * d), rexp(n, 0.05 - 0.02 * d), rexp(n, 0.015))
data <- data.frame(
  z, d, w = sample(1:3, n, TRUE), days = round(apply(times, 1, min), 3),
  status = apply(times, 1, which.min) - 1
)
data$months <- ceiling(data$days)
write.csv(data, "survival.csv", row.names = FALSE, quote = FALSE)

entries <- c()
for (time in c("days", "months")) for (weights in c("none", "w")) {
  w <- if (weights == "w") data$w else rep(1, n)
  any <- survfit(Surv(data[[time]], data$status > 0) ~ d, weights = w)
  each <- survfit(Surv(data[[time]], factor(data$status)) ~ d, weights = w)
  values <- list(
    risk = 1 - summary(any, times = 18)$surv,
    rmst = summary(any, rmean = 18)$table[, "rmean"],
    incidence = summary(each, times = 18)$pstate[, 2],
    time_free = 18 - summary(each, rmean = 18)$table[3:4, "rmean"]
  )
  arms <- sapply(values, function(v) sprintf("[%.12f, %.12f]", v[1], v[2]))
  fields <- paste(sprintf('"%s": %s', names(values), arms), collapse = ", ")
  entries <- c(entries, sprintf('  "%s %s": {%s}', time, weights, fields))
}
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "survival.json")
