# The numbers in the tests of survey tables and weighting steps, from R's survey 4.1.
#
#     Rscript tests/tables_reference.R        (from the root of the repository)
#
# It prints the entries of the dict `R` in each test file. An entry holds the estimates and then
# their standard errors, unless noted. tests/survey_reference.R makes the sample.

suppressMessages(library(survey))

section <- function(path) cat("#", path, "\n")
put <- function(name, ...) {
  numbers <- paste(sprintf("%.10g", as.numeric(unlist(list(...)))), collapse = ", ")
  cat(strwrap(sprintf('"%s": [%s],', name, numbers), 100, indent = 4, exdent = 8), sep = "\n")
}
both <- function(name, fit) put(name, coef(fit), SE(fit))

s <- read.csv("tests/survey_sample.csv", stringsAsFactors = TRUE)
s <- transform(s, one = 1, seen = 1 * !is.na(y), band = cut(x, c(0, 3, 5, 7, 99)))
taylor <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = s)
jkn <- as.svrepdesign(taylor, "JKn", compress = FALSE)
rows <- as.svrepdesign(svydesign(~1, strata = ~stratum, weights = ~w, data = s), compress = FALSE)
total_y <- function(d) svytotal(~y, d, na.rm = TRUE)

section("tests/analyses/test_weighting.py")
to <- function(d, ...) calibrate(d, ~x + sex, c(6000, 31000, 2900), epsilon = 1e-12, maxit = 200, ...)
for (plan in c("jkn", "rows")) {
  adjusted <- function(name, ...) both(paste0(plan, "_", name), total_y(to(get(plan), compress = FALSE, ...)))
  tight <- if (plan == "rows") c(0.6, 1.3) else c(0.5, 1.5)
  adjusted("linear")
  adjusted("raking", calfun = "raking")
  adjusted("logit", calfun = "logit", bounds = c(0.4, 1.6))
  adjusted("linear_bounded", bounds = tight)
  adjusted("raking_bounded", calfun = "raking", bounds = tight)
}
# The estimate of a total, and the sum of the squared weights.
trim <- function(name, ...) {
  d <- trimWeights(taylor, ..., strict = TRUE)
  put(name, coef(total_y(d)), sum(weights(d)^2))
}
trim("trim_upper", upper = 55)
trim("trim_lower", lower = 20)
trim("trim_both", upper = 50, lower = 15)
both("classes", withReplicates(jkn, function(w, d) {
  class <- interaction(d$sex, d$region)
  sum((w * ave(w, class, FUN = sum) / ave(w * d$seen, class, FUN = sum) * d$y)[d$seen == 1])
}))
both("logit", withReplicates(jkn, function(w, d) {
  d$share <- w / mean(w)
  fit <- glm(seen ~ x + sex, quasibinomial(), d, weights = share, control = list(epsilon = 1e-14))
  sum((w / fitted(fit) * d$y)[d$seen == 1])
}))

section("tests/analyses/test_counts.py")
both("size", svyby(~one, ~region, jkn, svytotal))
both("count", svytotal(~seen + one, jkn))
both("value_counts", svytotal(~region, subset(jkn, x > 4)))
both("cells", svytotal(~interaction(sex, region), jkn))
both("all", svymean(~interaction(sex, region), jkn))
by_row <- svyby(~sex, ~region, jkn, svymean)
put("index", t(by_row[, 2:3]), t(by_row[, 4:5]))
both("columns", svyby(~region, ~sex, jkn, svymean))

section("tests/analyses/test_independence.py")
# F, both degrees of freedom, and p.
test <- function(name, formula, d) with(svychisq(formula, d), put(name, statistic, parameter, p.value))
test("jkn", ~region + band, jkn)
test("taylor", ~region + band, taylor)
test("rows", ~region + band, rows)
test("two_by_two", ~sex + z, taylor)
test("women", ~region + z, subset(taylor, sex == "f"))
test("men", ~region + z, subset(taylor, sex == "m"))
test("few_units", ~sex + z, subset(taylor, region == "c"))
test("empty_cell", ~region + band, subset(taylor, !(region == "c" & x > 7)))
test("missing", ~region + high, subset(update(taylor, high = y > 22), !is.na(y)))

section("tests/analyses/test_reports.py")
known <- subset(taylor, !is.na(y))
put("degf", sapply(c("a", "b", "c"), function(r) degf(subset(known, region == r & x > 5))))
# For each region: the mean, its error, both ends on the domain's df, that df, and the design effect.
put("describe", lapply(c("a", "b", "c"), function(r) {
  d <- subset(known, region == r)
  m <- svymean(~y, d, deff = TRUE)
  c(coef(m), SE(m), confint(m, df = degf(d)), degf(d), deff(m))
}))
# Korn and Graubard's ends for each race, where the cap on the effective size does not bind.
people <- read.csv("resample_accessor/datasets/nhanes.csv")
nhanes <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = people)
for (level in c(0.95, 0.8)) put(paste0("beta_", level), lapply(1:4, function(r) {
  d <- subset(nhanes, race == r & !is.na(HI_CHOL))
  attr(svyciprop(~HI_CHOL, d, method = "beta", level = level), "ci")
}))
