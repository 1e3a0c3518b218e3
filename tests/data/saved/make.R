# Writes the files in this folder that come from R and haven: Rscript make.R
people <- data.frame(
  id = c("007", "010", "123", "045", "900", "061"),
  y = c(1.5, -2.25, 0, 4.125, NA, 3),
  d = c(TRUE, FALSE, TRUE, FALSE, TRUE, NA),
  z = c(1L, 2L, 3L, 5L, NA, 13L),
  city = factor(c("Zürich", "São Paulo", "Zürich", "the \"Hub\"", NA, "São Paulo"))
)
write.csv(people, "write_csv.csv")
write.csv2(people, "write_csv2.csv", fileEncoding = "cp1252")
write.table(people, "write_table.txt")
write.table(people, "write_table_comma.txt", dec = ",")
write.table(people, "write_table.tsv", sep = "\t", quote = FALSE)
saveRDS(people, "people.rds")
haven::write_dta(people, "people.dta")
haven::write_sav(people, "people.sav")
people$city <- as.character(people$city)
haven::write_xpt(people, "people.xpt")
haven::write_sas(people, "people.sas7bdat")

classes <- tibble::tibble(
  day = as.Date(c("2020-01-31", NA, "1969-12-31")),
  long = bit64::as.integer64(c("9007199254740993", NA, "7")),
  race = haven::labelled(c(3, 1, NA), c(White = 1, Black = 2, Asian = 3))
)
saveRDS(classes, "classes.rds", compress = "xz")
saveRDS(1:3, "vector.rds")
note <- "not a table"
save(people, note, file = "workspace.rda")
save(people, classes, file = "two_tables.rda")

# What an analysis leaves in a data frame, and in a workspace beside it.
odd <- data.frame(y = c(1.5, 2, 3, 4), d = c(0L, 1L, 0L, 1L), z = c(1, 2, 3, 6))
odd$scaled <- scale(odd$z)
odd$powers <- poly(odd$z, 2)
odd$survival <- survival::Surv(odd$y, odd$d)
odd$nested <- data.frame(a = 1:4, b = 5:8)
odd$visits <- list(1:2, "a", NULL, sum)
odd$clock <- as.POSIXlt(as.Date("2020-01-01") + 0:3)
odd$stay <- as.difftime(c(1, 2, 3, 5), units = "days")
odd$means <- tapply(odd$y, odd$d, mean)[odd$d + 1]
odd$series <- ts(c(5, 6, 7, 8), start = 1990)
odd$as_is <- I(c(a = 4, b = 3, c = 2, d = 1))
odd$with_na <- addNA(factor(c("a", NA, "b", "a")))
odd$sex <- haven::labelled(c("M", "F", "F", "M"), c(Male = "M", Female = "F"))
odd$age <- haven::labelled_spss(c(-99, 40, 50, 998), c(Refused = -99), -99, c(990, Inf))
odd$count <- haven::labelled_spss(c(1L, 9L, NA, 2L), na_range = c(8L, 9L))
odd$tagged <- haven::labelled(c(1, haven::tagged_na("a"), 2, 3), c(Refused = haven::tagged_na("a")))
odd <- cbind(odd, twice = 1:4, twice = 5:8)
model <- lm(y ~ z, odd)
save(odd, model, file = "odd.rda")
saveRDS(data.frame(bytes = as.raw(1:4)), "raw.rds")
haven::write_sav(odd[c("y", "d", "z", "age")], "declared.sav")

alone <- data.frame(k = c(1, 1))
study <- list(baseline = alone + 1, title = "x", waves = list(alone + 2, alone + 3))
save(alone, study, file = "lists.rda")
saveRDS(study, "list.rds")
wrapped <- list(codebook = "none", data = alone + 4)
save(wrapped, file = "wrapped.rda")

# Follow-up as each program stores it: 365, 59 and 0.5 days, from 31 January 2020.
timed <- data.frame(entry = as.Date("2020-01-31"), d = c(0, 1, 1), z = c(1, 2, 4))
timed$exit <- timed$entry + c(365, 59, NA)
timed$moment <- as.POSIXct("2020-01-31", tz = "UTC") + 86400 * c(365, 59, 0.5)
timed$dead <- haven::labelled(c(1, 0, 0), c(Alive = 0, Dead = 1), label = "État vital")
attr(timed$entry, "label") <- "Date of diagnosis"
haven::write_dta(timed, "timed.dta")
haven::write_sav(timed, "timed.sav")
haven::write_xpt(timed, "timed.xpt")
haven::write_sas(timed, "timed.sas7bdat")
timed$weeks <- difftime(timed$moment, timed$entry, units = "weeks")
timed$local <- as.POSIXct("2020-01-31", tz = "Australia/Sydney") + 86400 * c(365, 59, 0.5)
saveRDS(timed, "timed.rds")

# A made-up registry. `days` is R's own count of the follow-up.
set.seed(1)
n <- 300
cohort <- data.frame(score = round(rnorm(n), 2), age = sample(40:85, n, TRUE))
cohort$surgery <- as.integer(2 * cohort$score + rnorm(n) > 0)
cohort$diagnosed <- as.Date("2012-01-01") + sample(0:1500, n, TRUE)
ends <- cbind(ceiling(rexp(n, exp(-7 - cohort$surgery))), 1826, ceiling(rexp(n, 1 / 4000)))
cohort$last_seen <- cohort$diagnosed + apply(ends, 1, min)
cohort$status <- factor(max.col(-ends, "first"), 1:3, c("Dead", "Alive", "Emigrated"))
cohort$days <- as.numeric(cohort$last_seen - cohort$diagnosed)
saveRDS(cohort, "cohort.rds")

# What R's own format allows and a reader may get wrong.
fitted <- glm(d ~ z, binomial, timed)
save(alone, fitted, file = "model.rda")
Period <- setClass("Period", contains = "numeric", slots = c(day = "numeric"))
Sys.setenv(TZ = "Europe/Berlin")
local <- data.frame(start = as.POSIXct("2020-01-10"), end = as.Date("2020-01-20") + 0:2)
local$period <- Period(c(0, 0, 0), day = c(10, 20, 30))
saveRDS(cbind(local, d = c(0, 1, 1), z = c(1, 2, 4), dead = 1), "local.rds")
