library(testthat)
library(qspca)

test_check("qspca")
