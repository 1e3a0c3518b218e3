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
