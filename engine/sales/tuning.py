"""The constants of cleaning and forecasting, each with its meaning and unit.

`tests.benchmarks.ablation` shows what each mechanism buys. The values were chosen on the sets of
docs/reference/benchmarks.md. A surprise is minus the logarithm of a chance.
"""

from typing import NamedTuple


class Cleaning(NamedTuple):
    reversal_ratio: float = 3.0  # a net return of this many usual sales cancels an earlier sale
    reversal_days: float = 120.0  # of at most this many days before
    outlier_ratio: float = 4.0  # a period is an outlier at this many times the next largest
    trial_outlier_ratio: float = 10.0  # the same, where past forecasts are judged
    absence_surprise: float = 8.0  # a run of zeros this surprising means that the item was not on offer
    absence_half_life: float = 14.0  # days: the memory for how often a series sells
    censoring_sales: float = 8.0  # the half-life, in periods with a sale, for the rate in a stock-out
    excess_factor: float = 1.0  # demand beyond a sell-out, over the model's; each run measures it
    censoring_rounds: int = 3  # of the EM algorithm


class Smoothing(NamedTuple):
    fast_half_life: float = 3.0  # days
    medium_half_life: float = 14.0  # days; memories stretch for series that sell less often
    slow_half_life: float = 182.0  # days
    fast_purchases: float = 2.0  # the fast average gets half its weight once it spans this many purchases
    medium_purchases: float = 5.0  # and the medium one at this many
    surge_days: float = 2.0  # how long a surge in the fast average is taken to last
    chance_surge: float = 0.3  # standard deviations: the mean surge that chance alone makes
    lasting_rise: float = 0.85  # the share of a rise in the medium average that lasts; a fall counts in full
    campaign_ratio: float = 2.0  # sales of this many times the usual may be an unflagged campaign
    campaign_days: float = 22.0  # if they end within this many days
    drift: float = 0.12  # the relative error of a rate that is well known
    drift_by_age: float = 3.0  # days of drift for each day that a level is already in force at a review
    slow_share: float = 0.25  # the slow rate's weight in the variance from chance
    disagreement: float = 0.25  # the weight of the squared distance between the slow rate and the forecast
    error_half_life: float = 56.0  # days: the memory for past forecast errors
    largest_error: float = 8.0  # expected variances: the most that one squared error counts


class Steadiness(NamedTuple):
    shift_deviations: float = 5.0  # standard errors by which a step must stand out to be a level shift
    least_blocks: float = 8.0  # weeks, or longer periods, since the last level shift
    weekly_drift: float = 0.04  # the relative step of a level that is not steady
    shift_surprise: float = 2.0  # what a level shift within the year counts against steadiness
    most_evidence: float = 5.0  # the most that one series counts for the chain, as a surprise
    chain_series: float = 10.0  # the chain's evidence is worth at most this many series
    prior_surprise: float = 3.0  # at a steady series, before any evidence
    drift: float = 0.03  # the relative error that remains in a steady rate


class Pooling(NamedTuple):
    new_days: float = 56.0  # a series or store counts as new for this long
    prior_errors: float = 25.0  # the group's error variance is worth this many errors of a series
    group_purchases: float = 1.0  # the group's rate is worth this many purchases to a new series
    sku_purchases: float = 2.0  # the same SKU's rate in other stores is worth this many
    largest_common_shock: float = 0.15  # the relative deviation of the whole chain's sales, at most
    weekday_variance: float = 1.0  # the weight of the variance from the weekday on which a review falls


class Silence(NamedTuple):
    even_surprise: float = 6.0  # at this surprise a silent item is as likely gone as not
    surprise_scale: float = 1.5  # how gradually that turns
    return_chance: float = 0.5  # that an item which has just gone is back within the protection interval
    return_days: float = 40.0  # that chance halves in this many days
    wind_down_gaps: float = 2.0  # usual gaps, of a fortnight at least, until demand starts to fall
    dead_gaps: float = 13.0  # and until it is zero


class Seasons(NamedTuple):
    older_year: float = 0.7  # the weight of the year before last, against last year's 1
    group_swing: float = 0.07  # the share by which a group's sales swing for no reason
    one_off_deviations: float = 3.0  # two years that differ so far may show a one-off spell, not a season
    recurrence: float = 4.0  # it is a season if the one year's departure is within this factor of the other's
    error: float = 0.25  # a seasonal index is off by this share of what it adds or takes
    one_year_deviations: float = 4.5  # a series' season must stand out so far in its only year
    two_year_deviations: float = 2.0  # or so far in each of two
    unusual: float = 1.3  # a season departs from the year's mean by this factor; a level shift does not
    steep: float = 3.0  # above this index of the group, a series that had the season goes by its own
    echo_share: float = 0.13  # of a series' lesser departure a year ago, this share comes again
    echo_purchases: float = 5.0  # or half of it, where it rests on this many purchases
    off_season_days: float = 60.0  # the shortest yearly silence that is an off-season
    peak: float = 1.25  # from this ratio to its mean, a weekly level covers the week's peak in full


class Uplifts(NamedTuple):
    base_half_life: float = 14.0  # days: the memory, on both sides, for demand without events
    usual_discount: float = 0.25  # the depth at which a series' response to discounts is stated
    swing: float = 0.05  # the share by which sales depart from their base with no event
    clear_deviations: float = 2.5  # an uplift that stands out so far needs no prior
    chain_spread: float = 0.15  # the relative deviation of the chain's uplift from its prior
    least_spread: float = 0.05  # the relative deviation of an uplift between series, at least
    most_spread: float = 0.6  # and at most
    error: float = 0.25  # any uplift, even a stated one, is off by this share of its excess


class Blending(NamedTuple):
    trend_deviations: float = 5.0  # standard errors by which a slope must stand out to be a trend
    shift_deviations: float = 2.0  # by which the last four weeks must stand out to be a level shift
    rare_gap_days: float = 28.0  # a series is rare if it sells less often than this
    eagerness: float = 1.0  # a lead of one standard error multiplies a weight by e to this power
    least_lead: float = 0.01  # leads below this share of the cost count less
    left_out: tuple[str, ...] = ()  # the names of forecasters that get no weight


class Learning(NamedTuple):
    trees: int = 30  # in each model
    leaves: int = 6
    learning_rate: float = 0.2
    least_in_leaf: int = 60  # past forecasts
    mean_share: float = 0.25  # of the correction to the mean that fits the past best, this share is made
    upper_share: float = 0.62  # the pinball loss's weight on demand above the mean
    largest_error: float = 16.0  # standard deviations: the most that one outcome counts
    least_series: int = 100  # below this there is nothing to learn across series
    least_examples: int = 400
    half_weight_series: float = 20.0  # where so few series hold the stock, the learner gets half its weight
    prior_lead: float = 1.0  # standard errors by which it is taken to lead, before any evidence


class Planning(NamedTuple):
    launch_error: float = 0.35  # the relative error of a launch's rate, from a like item or from the planner
    launch_swing: float = 0.3  # by this share its first week departs from its lasting rate
    hand_over_days: float = 182.0  # after so many days of sales, the like item no longer counts
    least_planned_share: float = 0.5  # of a past horizon that the planner's rows must cover, to be judged
    least_trials: int = 10  # of those; their record is also shrunk by as many
    hindsight_error: float = 0.25  # past rows with under this share of our error are the sales themselves


class Tuning(NamedTuple):
    cleaning: Cleaning = Cleaning()
    smoothing: Smoothing = Smoothing()
    steadiness: Steadiness = Steadiness()
    pooling: Pooling = Pooling()
    silence: Silence = Silence()
    seasons: Seasons = Seasons()
    uplifts: Uplifts = Uplifts()
    blending: Blending = Blending()
    learning: Learning = Learning()
    planning: Planning = Planning()
