# Run by reticulate.py, whose function `parts` takes a table apart.
function(parts) {
  vector <- function(column) {
    values <- as.numeric(column$values)
    values[is.nan(values)] <- NA
    levels <- as.character(column$levels)
    switch(column$kind,
      b = as.logical(values),
      M = .POSIXct(values, "UTC"),
      m = as.difftime(values, units = "secs"),
      factor = factor(values, seq_along(levels), levels, ordered = column$ordered),
      text = c(NA, levels)[values + 1],
      values
    )
  }
  data_frame <- function(x) {
    found <- parts(x)
    frame <- list2DF(stats::setNames(lapply(found$columns, vector), found$names))
    if (!is.null(found$rows)) rownames(frame) <- as.character(vector(found$rows))
    frame
  }
  series <- function(x) {
    frame <- data_frame(x)
    stats::setNames(frame[[ncol(frame)]], rownames(frame))
  }
  text <- function(x) data_frame(x)[[1]]

  methods <- list(
    pandas.DataFrame = data_frame,
    pandas.Series = series,
    pandas.arrays.ArrowStringArray = text,
    pandas.arrays.StringArray = text
  )
  home <- asNamespace("reticulate")
  for (class in names(methods)) {
    if (is.null(utils::getS3method("py_to_r", class, optional = TRUE, envir = home))) {
      registerS3method("py_to_r", class, methods[[class]], envir = home)
    }
  }
}
