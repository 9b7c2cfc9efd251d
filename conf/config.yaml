defaults:
  - _self_
  - volatility: constant
  - csa: bilateral
  - cluster: local
  - override hydra/help: gridlmm

task: exposure  # exposure, price, calibrate, margin, incremental, sensitivities, backtest, report, cashflows or inspect
seed: 1
source: null  # the store that task=margin, incremental or report reads
resume: false  # finish the run at output.path
dry_run: false  # print the size and time, and write nothing

market:
  currency: null  # the reporting currency, such as EUR; needed beside currencies
  curve: null  # a curve or a history; null is NIBOR of 2016-01-04
  quote: auto  # simple, annual, continuous, par, forward or discount
  unit: auto  # percent or decimal
  par_frequency: auto
  series: null  # picks one kind of rate in a file of several
  sheet: null
  history: null  # null is the curve file
  history_start: null  # a date, or a window back from today such as 2Y
  date: null  # null is the latest
  calendar: none
  discount_curve: null
  discount_quote: auto
  index: null  # the index that the curve's quotes are on, such as SOFR; null is what the file says
  discount_index: null
  index_curves: {}  # as in +market.index_curves.EURIBOR6M=FILE
  futures_volatility: null  # a normal volatility, for futures that state no convexity adjustment
  fixings: null

files:
  date_order: auto  # dmy or mdy
  decimal: auto  # point or comma
  encoding: auto
  layout: {}  # by file, as in +files.layout.curve.header_row=3 +files.layout.fixings.unit=percent

model:
  factors: 4
  tenor: 3M
  dates: []  # uneven tenor dates, such as [3M,6M,1Y,2Y]
  horizon: null  # null is as far as the book and the quotes reach
  measure: spot  # or terminal, real_world
  drift: flat  # of real-world rates: they stay at today's; or history, for their past trend
  scheme: log_euler  # or predictor_corrector, euler
  shift: 0
  alpha: 1  # 0 is normal forwards

volatility:
  level: null  # null is 30.6% Black; a number is the raw coefficient, unless quote is black or normal
  kappa: 0.1
  file: null
  sheet: null
  quote: auto  # black, shifted_black or normal
  unit: auto  # decimal, percent or bp
  shift: null  # of shifted Black quotes; null is the file's own, or else model.shift
  strike: atm  # or a rate, or trade
  instrument: auto  # caplets or caps
  caplet_tenor: auto
  form: strip  # or buckets
  decreasing_after: 3
  fit_alpha: false
  fit_shift: false
  fixed_frequency: auto
  underlying: auto  # the index that the quotes are on, such as SOFR or EURIBOR6M
  overnight_variance: auto  # of overnight caps' quotes: to each period's end, or decay through it
  weights: hull_white  # or rebonato
  smoothing: 0.05
  correction: simulation  # of the swaption formula; or none
  caps_file: null  # caps to fit together with swaptions
  caps_sheet: null
  caps_quote: auto
  caps_unit: auto
  caps_weight: 1  # of a cap's squared error, against a swaption's
  index: null  # which saved model, in a store of several

correlation:
  source: auto  # beta, file, history, fitted_beta, factors or swaptions
  beta: null  # null is 0.2
  floor: null  # what is left between distant forwards; null is 0, unless swaptions need more
  file: null
  sheet: null
  reduction: ladder  # or each_period, once
  cross_file: null  # of the currencies' first factors and their exchange rates

# Each other currency repeats market, model, volatility and correlation under its code, and has its fx:
# +currencies.USD.market.curve=FILE +currencies.USD.fx.spot=0.92 +currencies.USD.fx.volatility=0.08
currencies: {}

portfolio:
  file: null  # null is a 3-year quarterly payer swap at par, on 100 million
  sheet: null
  columns: {}  # as in +portfolio.columns.id=swap_id
  defaults: {}  # as in +portfolio.defaults.type=swap
  ignore_columns: []  # or unknown
  modules: []  # your own payoffs

csa:
  threshold: 0
  mta: 0
  independent_amount: 0
  own_threshold: null  # null is as the counterparty's, for every own_ key
  own_mta: null
  own_independent_amount: null
  segregated: true
  remargin_days: 1
  mpor_days: 10
  own_mpor_days: null
  flows: both_pay  # or none_pay, we_pay, they_pay
  flow_days: null
  own_flow_days: null
  rounding: 0
  opening_balance: null  # the balance held today; null is what today's call asks for
  interest: 0
  haircut: 0
  own_haircut: null
  initial_margin: none  # or dynamic, schedule
  im_level: 0.99
  im_days: 10
  im_threshold: 0
  count_calls: false
  currency: null  # of the amounts above; null is the reporting currency
  collateral_currency: null  # null is csa.currency
  file: null
  sheet: null
  columns: {}
  defaults: {}
  ignore_columns: []

credit:
  hazard: 0.01
  recovery: 0.4
  file: null
  own_hazard: 0.01
  own_recovery: 0.4
  own_file: null
  quote: cds  # the files hold par CDS spreads; or basel
  first_to_default: false  # true counts a default only while the other party survives
  sheet: null
  columns: {}
  defaults: {}
  ignore_columns: []

funding:  # decimals over the discount rate
  borrow_spread: 0
  lend_spread: 0
  collateral_spread: 0

capital:
  cost: 0  # what capital must earn over the discount rate, such as 0.1; 0 is no KVA
  ratio: 0.08  # of capital to risk-weighted assets
  risk_weight: 1  # the counterparty's, for default risk
  cva_risk_weight: 0.05  # its weight in BA-CVA
  shift: 0  # the least shift of rates in SA-CCR's option deltas
  file: null  # the two weights by name

stress:  # applied once par trades are struck and the model is fitted
  rates: 0  # added to all continuous zero rates
  file: null  # the same by maturity
  volatility: 1  # these three multiply
  credit: 1
  fx: 1

simulation:
  paths: 10000
  step_days: 1
  chunk: auto
  sampler: pseudo  # or antithetic, sobol
  long_step: false

valuation:
  method: auto  # analytic, nested or regression
  inner_paths: 256
  inner_step_days: auto
  training_paths: 16384
  exercise: longstaff_schwartz  # or andersen
  upper_bound: false
  upper_bound_paths: 1024
  audit: 0
  audit_paths: 8192

risk:
  levels: [0.95, 0.99]
  alpha: 1.4
  totals: exact  # those of daily dates; or reported, over the reported dates alone
  by_trade: false
  limit: null
  limit_file: null  # limits by name and tenor
  objective: collateral  # or xva: what the best point under the limit has least of

sensitivities:
  kinds: [rates, volatility, credit, fx]
  pillars: []  # none is each curve's own
  buckets: [1Y, 2Y, 5Y, 10Y, 20Y, 30Y]  # of the forwards' fixings; the last takes all later ones
  method: auto  # the adjoint where it applies; or bumps

backtest:
  horizons: [10D, 1M, 3M]
  every: 1M  # between origins
  start: null  # no origin is earlier; null is as soon as the history allows

cluster:
  workers: null  # how many tasks run at once; null is all cores, or one Slurm job
  dashboard: 127.0.0.1:8787  # a busy port moves to a free one; null is no dashboard
  processes: auto  # true or false; auto is threads, and processes for heavy nested runs
  address: null  # the scheduler of cluster=existing
  timeout: null  # seconds to wait for the scheduler, or with no worker
  tls:
    ca_file: null
    cert: null
    key: null
  slurm:
    queue: null
    account: null
    cores: 1  # to a job
    memory: 4GB  # to a job
    walltime: "01:00:00"  # a job that ends is replaced
    interface: null  # the network that the hosts share, such as ib0
    host: 127.0.0.1  # the scheduler's address, without an interface
    adaptive: false  # true asks for jobs as the work needs them, up to cluster.workers
    directives: []  # more options for sbatch
    prologue: []  # shell lines to run before a worker
    logs: outputs/slurm

output:
  path: null  # null is a new store under outputs/
  cubes: all  # value or none
  rates: []  # simulated rates to store, such as [1Y,5Y]
  overwrite: false
  report: false
  storage_options: {}

hydra:
  job:
    name: gridlmm
