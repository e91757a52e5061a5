# Makes answers.csv, and lavaan.json with what lavaan, semTools and psych say of it. Run it in this folder: Rscript lavaan.R
library(lavaan)
set.seed(1)
n <- 300
factors <- matrix(rnorm(3 * n), n) %*% chol(matrix(c(1, .4, -.2, .4, 1, .3, -.2, .3, 1), 3))
loadings <- cbind(c(.8, .7, -.6, .5, 0, .15, 0, 0, 0, 0), c(0, 0, 0, .35, .75, .6, .7, 0, 0, 0), c(rep(0, 7), .8, -.7, .5))
x <- (factors %*% t(loadings) + 0.65 * matrix(rnorm(10 * n), n)) / sqrt(rchisq(n, 9) / 9)
x <- as.data.frame(round(x, 2))
names(x) <- c(paste0("a", 1:4), paste0("b", 1:3), paste0("c", 1:3))
write.csv(x, "answers.csv", row.names = FALSE, quote = FALSE)
items <- as.data.frame(lapply(x, findInterval, c(-1, 0, 0.6)))

numbers <- function(values) paste0("[", paste(signif(values, 6), collapse = ", "), "]")
object <- function(...) paste0("{", paste0('"', names(list(...)), '": ', list(...), collapse = ",\n"), "}")
figures <- function(model, data = x, ...) {
  fit <- cfa(model, data, std.lv = TRUE, ...)
  table <- standardizedSolution(fit)
  free <- table[table$op == "=~", ]
  object(
    loadings = numbers(free$est.std), errors = numbers(free$se), correlations = numbers(lavInspect(fit, "cor.lv")),
    communalities = numbers(lavInspect(fit, "r2")[sort(names(lavInspect(fit, "r2")))]),
    fit = numbers(fitMeasures(fit, c("chisq", "df", "cfi", "tli", "rmsea", "srmr")))
  )
}
simple <- "a =~ a1 + a2 + a3 + a4\n b =~ b1 + b2 + b3\n c =~ c1 + c2 + c3"
freed <- paste(simple, "\n b =~ a4\n a1 ~~ a3\n b1 ~~ c2")

# The tests make the same columns from the row numbers.
row <- seq_len(n) - 1
design <- cbind(x, w = 1 + row %% 3 + 4 * (x$b1 > 0.5), arm = row %% 5 %/% 2, person = row %/% 3)
design[design$arm == 1, 1:4] <- design[design$arm == 1, 1:4] * 1.2 + rep(c(.3, .3, -.2, .6), each = sum(design$arm == 1))
gappy <- design
gappy[x$a1 > 0.6, c("b2", "b3")] <- NA
for (j in 1:10) gappy[(row + 3 * j) %% 17 == 0, j] <- NA

# The covariance of the weighted moments under the design, as lavaan.survey passes it to lavaan.
shares <- design$w / sum(design$w)
moments <- cov.wt(design[1:10], shares, method = "ML")
products <- t(apply(scale(design[1:10], moments$center, FALSE), 1, function(each) lav_matrix_vech(tcrossprod(each))))

strings <- function(values) paste0('["', paste(values, collapse = '", "'), '"]')
measures <- function(fit, wanted) do.call(object, as.list(setNames(signif(fitMeasures(fit, wanted), 7), names(wanted))))
textbook <- c(
  chi_square = "chisq", df = "df", scaled_chi_square = "chisq.scaled", p_value = "pvalue.scaled", cfi = "cfi",
  tli = "tli", rmsea = "rmsea", rmsea_low = "rmsea.ci.lower", rmsea_high = "rmsea.ci.upper", srmr = "srmr"
)
robust <- c(
  chi_square = "chisq.scaled", p_value = "pvalue.scaled", cfi = "cfi.robust", tli = "tli.robust", rmsea = "rmsea.robust",
  rmsea_low = "rmsea.ci.lower.robust", rmsea_high = "rmsea.ci.upper.robust", srmr = "srmr"
)
# With the loadings, the factors' correlations, the errors' correlations and the ten worst misfits.
whole <- function(model, data, wanted, ...) {
  fit <- cfa(model, data, std.lv = TRUE, ...)
  table <- standardizedSolution(fit)
  part <- function(rows) object(values = numbers(table$est.std[rows]), errors = numbers(table$se[rows]))
  is_pair <- table$op == "~~" & table$lhs != table$rhs
  worst <- head(modindices(fit, sort. = TRUE), 10)
  object(
    loadings = part(table$op == "=~"), correlations = part(is_pair & nchar(table$lhs) == 1),
    correlated_errors = part(is_pair & nchar(table$lhs) == 2), fit = measures(fit, wanted),
    misfits = strings(paste(worst$lhs, worst$op, worst$rhs)), indices = numbers(worst$mi), changes = numbers(worst$sepc.all)
  )
}
invariance <- function(data, method, ...) {
  equal <- list("", "loadings", c("loadings", "intercepts"))
  fitted <- function(std.lv) lapply(equal, function(each) cfa(simple, data, group = "arm", group.equal = each, std.lv = std.lv, ...))
  fits <- fitted(TRUE)
  # The scaled difference takes the freer model at the other's estimates, which fixed factor variances would not allow.
  marked <- fitted(FALSE)
  released <- suppressWarnings(lavTestScore(fits[[3]], information = "expected"))$uni
  means <- subset(parameterEstimates(fits[[3]]), op == "~1" & nchar(lhs) == 1 & group > 1)
  object(
    figures = numbers(sapply(fits, fitMeasures, c("chisq", "df", "cfi", "rmsea"))),
    p_values = numbers(sapply(1:2, function(k) lavTestLRT(marked[[k]], marked[[k + 1]], method = method)[2, "Pr(>Chisq)"])),
    means = numbers(means$est), errors = numbers(means$se), last_score_tests = numbers(tail(released$X2, 10))
  )
}
# Omega of the first factor's standardised members, as a function of the parameters, for its standard error.
omega <- cfa(paste(
  "a =~ l1*a1 + l2*a2 + l3*a3 + l4*a4\n b =~ b1 + b2 + b3\n a1 ~~ e1*a1 + t*a3\n a2 ~~ e2*a2\n a3 ~~ e3*a3\n a4 ~~ e4*a4",
  "omega := (l1 + l2 - l3 + l4)^2 / ((l1 + l2 - l3 + l4)^2 + e1 + e2 + e3 + e4 - 2 * t * sqrt(e1 * e3))", sep = "\n"
), x, std.lv = TRUE, se = "robust.sem")
omega <- subset(standardizedSolution(omega), op == ":=")
turned <- as.data.frame(scale(x) %*% diag(c(1, 1, -1, 1, 1, 1, 1, 1, -1, 1)))
names(turned) <- names(x)
scales <- cfa(simple, turned, std.lv = TRUE)
# Items with the same shares, so that their sum is that of the standardised items.
even <- as.data.frame(lapply(x[5:7], function(each) findInterval(rank(each, ties.method = "first"), c(180.5, 260.5))))
of_items <- cfa("b =~ b1 + b2 + b3", even, ordered = TRUE, std.lv = TRUE)
one <- psych::fa(x[1:4], 1, fm = "ml")
writeLines(object(
  versions = sprintf('"lavaan %s, semTools %s, psych %s"', packageVersion("lavaan"), packageVersion("semTools"), packageVersion("psych")),
  simple = figures(simple, se = "robust.sem"),
  overlapping = figures("a =~ a1 + a2 + a3 + a4\n b =~ b1 + b2 + b3 + a4\n c =~ c1 + c2 + c3", se = "robust.sem"),
  two_members = figures("a =~ a1 + a2\n b =~ b1 + b2 + b3", se = "robust.sem"),
  alone = figures("a =~ a1 + a2 + a3 + a4", se = "robust.sem"),
  normal = figures(simple),
  scaled_chi_square = as.numeric(fitMeasures(cfa(simple, x, estimator = "MLM"), "chisq.scaled")),
  ordinal = figures(simple, NULL, sample.cov = lavCor(items, ordered = names(items)), sample.nobs = n),
  polychoric = numbers(lavCor(items, ordered = names(items))),
  psych_polychoric = numbers(psych::polychoric(items, correct = 0)$rho),
  plain = whole(simple, x, textbook, estimator = "MLM"),
  freed = whole(freed, x, textbook, estimator = "MLM"),
  weighted = whole(
    freed, NULL, robust, sample.cov = moments$cov, sample.cov.rescale = FALSE, sample.nobs = n, estimator = "MLM",
    meanstructure = FALSE, NACOV = n * crossprod(scale(products, colSums(products * shares), FALSE) * shares)
  ),
  gaps = whole(freed, gappy, textbook, estimator = "MLR", missing = "ml"),
  gaps_weighted = whole(simple, gappy, robust[1], estimator = "MLR", missing = "ml", sampling.weights = "w"),
  gaps_subjects = whole(simple, gappy, robust[1], estimator = "MLR", missing = "ml", cluster = "person"),
  invariance = invariance(design, "satorra.bentler.2010", estimator = "MLM"),
  invariance_with_gaps = invariance(transform(gappy, arm = arm %% 2), "satorra.bentler.2010", estimator = "MLR", missing = "ml"),
  omega = numbers(c(omega$est.std, omega$se)),
  semtools_omega = numbers(semTools::compRelSEM(scales, obs.var = FALSE)),
  semtools_ave = numbers(semTools::AVE(scales)),
  semtools_htmt = numbers(semTools::htmt(simple, x, htmt2 = FALSE)),
  semtools_item_omega = numbers(semTools::compRelSEM(of_items, obs.var = FALSE)),
  psych_alpha = numbers(sapply(list(1:4, 5:7, 8:10), function(j) suppressWarnings(psych::alpha(x[j], check.keys = TRUE))$total$raw_alpha)),
  psych_kmo = psych::KMO(x)$MSA,
  psych_bartlett = numbers(unlist(psych::cortest.bartlett(cor(x), n))),
  psych_loadings = numbers(one$loadings),
  psych_omega = suppressWarnings(suppressMessages(psych::omega(x[1:4], 1, fm = "ml", plot = FALSE)$omega.tot))
), "lavaan.json")
