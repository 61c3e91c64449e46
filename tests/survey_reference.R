# The numbers in the survey tests, from R's survey 4.1 and boot.
#
#     Rscript tests/survey_reference.R        (from the root of the repository)
#
# It rewrites tests/survey_sample.csv, a made-up sample, and prints the entries of the dict `R` in
# each test file. An entry holds the estimates and then their standard errors, unless noted.

suppressMessages({library(survey); library(boot)})

section <- function(path) cat("#", path, "\n")
put <- function(name, ...) {
  numbers <- paste(sprintf("%.10g", as.numeric(unlist(list(...)))), collapse = ", ")
  lines <- strwrap(sprintf('"%s": [%s],', name, numbers), 100, indent = 4, exdent = 8)
  cat(lines, sep = "\n")
}
both <- function(name, fit) put(name, coef(fit), SE(fit))
tight <- glm.control(epsilon = 1e-13, maxit = 100)

# Five strata of 2, 3, 4, 2 and 5 clusters; `pair` regroups the 16 clusters in twos. `y` is
# sometimes missing, and region "c" is absent from some clusters.
set.seed(20)
clusters <- data.frame(stratum = rep(LETTERS[1:5], c(2, 3, 4, 2, 5)), id = 1:16)
clusters$psu <- ave(clusters$id, clusters$stratum, FUN = seq_along)
clusters$pair <- (clusters$id + 1) %/% 2
clusters$N <- rep(c(10, 7, 40, 5, 12), c(2, 3, 4, 2, 5))
s <- clusters[rep(1:16, sample(7:14, 16, TRUE)), ]
n <- nrow(s)
s$w <- round(runif(n, 5, 30) * (1 + s$pair / 4), 1)
s$sex <- sample(c("f", "m"), n, TRUE)
s$region <- ifelse(s$id %% 3 == 0, sample(c("a", "b"), n, TRUE), sample(letters[1:3], n, TRUE))
s$x <- round(rgamma(n, 4) + s$id / 8, 2)
s$y <- round(10 + 2 * s$x + rnorm(16, sd = 2)[s$id] + (s$sex == "m") + rnorm(n, sd = 3), 2)
s$z <- rbinom(n, 1, plogis(0.4 * (s$x - 5)))
for (k in 1:4) s[[paste0("pv", k)]] <- round(s$y + rnorm(n, sd = 3), 1)
s$y[sample(n, 14)] <- NA
s <- s[sample(n), ]
write.csv(s, "tests/survey_sample.csv", row.names = FALSE, quote = FALSE, na = "")
s <- read.csv("tests/survey_sample.csv", stringsAsFactors = TRUE)

design <- function(data = s, ...)
  svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = data, ...)
jackknife <- function(d, type = "JKn", ...) as.svrepdesign(d, type, compress = FALSE, ...)
mean_y <- function(d) svymean(~y, d, na.rm = TRUE)
total_y <- function(d) svytotal(~y, d, na.rm = TRUE)
by_region <- function(d, ...) svyby(~y, ~region, d, svymean, na.rm = TRUE, ...)
taylor <- design()
jkn <- jackknife(taylor)

people <- read.csv("resample_accessor/datasets/nhanes.csv", stringsAsFactors = TRUE)
nhanes_taylor <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
                           data = people)
nhanes <- jackknife(nhanes_taylor)

section("tests/plans/test_supplied.py")
# Factors from -0.2 to 2.2, so that some weights are negative.
supplied <- function(count, ...) suppressWarnings(svrepdesign(
  data = s, weights = ~w, repweights = s$w * (1 + 1.2 * sin(0.37 * outer((1:n)^2, 1:count))),
  combined.weights = TRUE, ...))
errors <- function(name, d) put(name, SE(mean_y(d)), SE(total_y(d)))  # two standard errors
uneven <- (1:12) / 12
errors("sdr", supplied(12, type = "successive-difference", mse = TRUE))
errors("brr", supplied(12, type = "BRR"))
errors("fay", supplied(12, type = "Fay", rho = 0.3))
errors("jk1", supplied(12, type = "JK1", scale = 11 / 12))
errors("jk2", supplied(12, type = "JKn", scale = 1, rscales = rep(1, 12), mse = TRUE))
errors("jkn", supplied(12, type = "JKn", scale = 1, rscales = uneven))
errors("bootstrap", supplied(12, type = "bootstrap"))
errors("other", supplied(12, type = "other", scale = 0.2, rscales = 1))
errors("brr_on_estimate", supplied(12, type = "BRR", mse = TRUE))
errors("sdr_on_mean", supplied(12, type = "other", scale = 4 / 12, rscales = 1))
errors("some_zero", supplied(12, type = "other", scale = 1, rscales = c(0, 0, uneven[-(1:2)])))
errors("acs", supplied(80, type = "ACS", mse = TRUE))
errors("cps", supplied(160, type = "successive-difference", mse = TRUE))
errors("pisa", supplied(80, type = "Fay", rho = 0.5, mse = TRUE))
errors("recs2020", supplied(60, type = "JK1", scale = 59 / 60, mse = TRUE))
errors("chis", supplied(80, type = "other", scale = 1, rscales = 1, mse = TRUE))
acs <- supplied(80, type = "ACS", mse = TRUE)
both("acs_by_region", by_region(acs))
both("acs_ratio", svyratio(~y, ~x, acs, na.rm = TRUE))
both("acs_var", svyvar(~x, acs))
both("acs_poststratified",
     mean_y(postStratify(acs, ~sex, data.frame(sex = c("f", "m"), Freq = c(3100, 2900)))))

section("tests/plans/test_calibration.py")
sex <- data.frame(sex = c("f", "m"), Freq = c(3100, 2900))
region <- data.frame(region = c("a", "b", "c"), Freq = c(2500, 2000, 1500))
cells <- cbind(expand.grid(sex = sex$sex, region = region$region),
               Freq = c(1300, 1200, 1100, 900, 700, 800))
raked <- function(d) rake(d, list(~sex, ~region), list(sex, region),
                          control = list(maxit = 200, epsilon = 1e-12))
linear <- function(d, total_x = 31000)
  calibrate(d, ~x + sex, c(6000, total_x, 2900), compress = FALSE)
adjusted <- list(
  poststratify = postStratify(jkn, ~region, region, compress = FALSE),
  cells = postStratify(jkn, ~sex + region, cells, compress = FALSE),
  rake = raked(jkn),
  calibrate = linear(jkn),
  negative = linear(jkn, 45000),
  chained = postStratify(linear(jkn), ~region, region, compress = FALSE))
for (name in names(adjusted)) {
  d <- adjusted[[name]]
  both(paste0(name, "_total"), total_y(d))
  both(paste0(name, "_domains"), by_region(subset(d, x > 3)))
}
both("rake_ols", svyglm(y ~ x, adjusted$rake))
both("rake_var", svyvar(~x, adjusted$rake))
both("taylor_poststratify", total_y(postStratify(taylor, ~region, region)))
both("taylor_calibrate", total_y(calibrate(taylor, ~x + sex, c(6000, 31000, 2900))))
both("nhanes_rake", svymean(~HI_CHOL, na.rm = TRUE, rake(
  nhanes, list(~RIAGENDR, ~race),
  list(data.frame(RIAGENDR = 1:2, Freq = c(147e6, 153e6)),
       data.frame(race = 1:4, Freq = c(48e6, 192e6, 36e6, 24e6))),
  control = list(maxit = 200, epsilon = 1e-12))))

section("tests/sources/test_sampling.py")
# The standard errors of a total, a linearised mean and a jackknifed mean.
three <- function(name, d) put(name, SE(total_y(d)), SE(mean_y(d)), SE(mean_y(jackknife(d))))
three("plain", taylor)
three("fpc", design(fpc = ~N))
three("full", design(transform(s, N = ifelse(stratum == "B", 3, N)), fpc = ~N))
implied <- svydesign(~psu, strata = ~stratum, fpc = ~N, nest = TRUE, data = s)
put("implied", coef(total_y(implied)), SE(total_y(implied)))
lone <- subset(s, !(stratum %in% c("A", "D") & psu == 2))
for (remedy in c("certainty", "average")) {
  options(survey.lonely.psu = remedy)
  put(remedy, SE(total_y(design(lone))), SE(mean_y(design(lone))))
  put(paste0(remedy, "_fpc"), SE(total_y(design(lone, fpc = ~N))))
}
# An indicator keeps stratum E in the average; subset() would drop it.
put("average_domain", SE(svytotal(~I(x * (stratum != "E")), design(lone))))
options(survey.lonely.psu = "fail")
joined <- transform(lone, psu = id, stratum = c(A = "B", B = "B", C = "C", D = "E", E = "E")[stratum])
put("collapse", SE(total_y(design(joined))), SE(mean_y(design(joined))))
put("collapse_fpc", SE(total_y(design(
  transform(joined, N = c(B = 17, C = 40, E = 17)[stratum]), fpc = ~N))))

section("tests/engine/test_surveys.py")
chains <- function(prefix, d) {
  both(paste0(prefix, "_mean"), mean_y(d))
  both(paste0(prefix, "_sum"), total_y(d))
  both(paste0(prefix, "_ratio"), svyratio(~y, ~x, d, na.rm = TRUE))
  both(paste0(prefix, "_proportion"), svymean(~region, d))
  both(paste0(prefix, "_var"), svyvar(~y, subset(d, !is.na(y))))
  both(paste0(prefix, "_groups"), by_region(d))
  both(paste0(prefix, "_subset"), total_y(subset(d, region == "c" & sex == "f")))
}
chains("jkn", jkn)
chains("taylor", taylor)
chains("jk1", jackknife(svydesign(~id, weights = ~w, data = s), "JK1"))
chains("rows", jackknife(svydesign(~1, strata = ~stratum, weights = ~w, data = s)))
pairs <- svydesign(~id, strata = ~pair, weights = ~w, data = s)
both("brr_sum", total_y(as.svrepdesign(pairs, "BRR")))
both("fay_sum", total_y(as.svrepdesign(pairs, "Fay", fay.rho = 0.3)))
both("mse_mean", mean_y(jackknife(taylor, mse = TRUE)))
put("cov", vcov(by_region(subset(jkn, !is.na(y)), covmat = TRUE)))  # the matrix
for (name in c("jkn", "taylor")) both(paste0("nhanes_", name), svyby(
  ~HI_CHOL, ~race, if (name == "jkn") nhanes else nhanes_taylor, svymean, na.rm = TRUE))
quantiles <- function(d, q, ...) svyquantile(~y, d, q, na.rm = TRUE, qrule = "math", df = 11, ...)$y
# Estimates, lower ends, upper ends and standard errors.
put("woodruff", quantiles(jkn, c(0.25, 0.5, 0.75)))
put("woodruff_90", quantiles(jkn, 0.5, alpha = 0.1))
put("woodruff_taylor", quantiles(taylor, c(0.25, 0.5, 0.75)))
put("woodruff_groups", t(sapply(c("f", "m"), function(k) quantiles(subset(jkn, sex == k), 0.5))))
put("quantile", quantiles(jkn, c(0.25, 0.5, 0.75), interval.type = "quantile")[, c(1, 4)])
observed <- subset(jkn, !is.na(y))
put("deff", deff(svymean(~y, observed, deff = TRUE)))
put("deff_replace", deff(svymean(~y, observed, deff = "replace")))
put("deff_groups", deff(by_region(observed, deff = TRUE)))
put("deff_taylor", deff(svymean(~y, subset(taylor, !is.na(y)), deff = TRUE)))
put("deff_zero_weights", deff(svymean(~y, design(transform(s, w = w * (x > 3))),
                                     na.rm = TRUE, deff = TRUE)))
put("deff_nhanes", deff(svymean(~HI_CHOL, subset(nhanes, !is.na(HI_CHOL)), deff = TRUE)))

section("tests/statistics/test_regression.py")
logit <- function(formula, d) svyglm(formula, d, family = quasibinomial(), control = tight)
for (name in c("jkn", "taylor")) {
  d <- get(name)
  both(paste0(name, "_ols"), svyglm(y ~ x + region, d))
  both(paste0(name, "_origin"), svyglm(y ~ 0 + x, d))
  both(paste0(name, "_interaction"), svyglm(y ~ log(x) * sex, d))
  both(paste0(name, "_logit"), logit(z ~ y + sex, d))
  for (k in c("a", "c")) {
    both(paste0(name, "_ols_", k), svyglm(y ~ x, subset(d, region == k)))
    both(paste0(name, "_logit_", k), logit(z ~ x, subset(d, region == k)))
  }
}
both("nhanes_logit", logit(HI_CHOL ~ agecat + factor(RIAGENDR), nhanes))

section("tests/cube/test_inference.py")
chol <- subset(nhanes, !is.na(HI_CHOL))
put("t", confint(svymean(~HI_CHOL, chol), df = 16))
put("normal", confint(svymean(~HI_CHOL, chol)))
put("logit", confint(svyciprop(~HI_CHOL, chol, method = "xlogit", df = 16)))
put("logit_young", confint(svyciprop(~HI_CHOL, subset(chol, agecat == "(0,19]"),
                                     method = "xlogit", level = 0.9, df = 16)))
fit <- svyglm(HI_CHOL ~ factor(race), chol)
test <- regTermTest(fit, ~factor(race), df = 16)
put("wald", test$Ftest, test$df, test$ddf, test$p)
test <- regTermTest(fit, ~factor(race), df = Inf)
put("wald_chi_square", test$chisq, test$p)
test <- svyttest(HI_CHOL ~ factor(RIAGENDR), chol)
put("t_test", test$statistic, test$parameter, test$p.value)
fits <- lapply(1:4, function(k) svymean(reformulate(paste0("pv", k)), jkn))
put("plausible", sapply(fits, coef), sapply(fits, SE))
for (df in c(11, Inf)) {
  pooled <- mitools::MIcombine(fits, df.complete = df)
  put(paste0("pool_", df), coef(pooled), sqrt(vcov(pooled)), pooled$df)
}
small <- s[1:12, ]
for (type in c("jack", "inf")) put(paste0("influence_", type), empinf(
  data = small, statistic = function(d, w) sum(w * d$pv1) / sum(w * d$x),
  type = type, stype = "w", eps = 1e-6))
# Intervals from 199 given replicates, where 5% and 95% fall exactly on order statistics.
given <- sapply(1:199, function(r) weighted.mean(s$x, s$w * (1 + sin(0.37 * (1:n)^2 * r))))
run <- boot(s$x, function(d, i) mean(d[i]), R = 199)
ends <- boot.ci(run, 0.9, c("perc", "basic"), t0 = weighted.mean(s$x, s$w), t = given)
put("boot_percentile", ends$percent[4:5])
put("boot_basic", ends$basic[4:5])
