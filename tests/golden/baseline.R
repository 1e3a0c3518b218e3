# Writes baseline.csv from sample.csv. Run it in this folder.
library(survey)
data <- read.csv("sample.csv")
row <- seq_len(nrow(data)) - 1
data$lab <- ifelse(row %% 7 == 0, NA, exp(data$z / 2))
data$stage <- addNA(factor(ifelse(row %% 5 == 0, NA, ifelse(data$z > 1, "III", ifelse(data$z > 0, "II", "I")))))
data$one <- 1

arm <- function(rows, weights) {
  # With na.rm, svyvar would count the rows with gaps in its n / (n - 1), and so differ from var.
  design <- svydesign(~1, weights = reformulate(weights), data = rows[!is.na(rows$lab), ])
  q <- c(0.25, 0.5, 0.75)
  quartiles <- if (weights == "one") quantile(rows$lab, q, na.rm = TRUE) else coef(svyquantile(~lab, design, q))
  c(coef(svymean(~lab, design)), sqrt(coef(svyvar(~lab, design))), quartiles,
    100 * prop.table(tapply(rows[[weights]], rows$stage, sum)))
}
found <- do.call(rbind, lapply(c("one", "w"), function(weights) {
  arms <- t(sapply(split(data, data$d), arm, weights))
  colnames(arms) <- c("mean", "sd", "q1", "median", "q3", "I", "II", "III", "missing")
  p <- arms[, 6:8] / 100
  covariance <- (diag(colSums(p)) - crossprod(p)) / 2
  data.frame(weights, d = 0:1, arms,
             lab_smd = abs(diff(unname(arms[, "mean"]))) / sqrt(mean(arms[, "sd"]^2)),
             stage_smd = sqrt(mahalanobis(p[1, ], p[2, ], covariance)))
}))
write.csv(found, "baseline.csv", row.names = FALSE, quote = FALSE)
