"""What real events say of the fitted slope, and the record that each report must carry.

The source is EMC's prices and the Power System Operator's outage notices for 2015 to 2017, and
EMC's prices for June 2023. `benchmarks/real_events.py` computes every figure here.
"""

# Multiples of the fitted slope that reproduce the mean price change after each kind of event.
PLANNED_SLOPE = 0.06  # planned maintenance
FORESEEN_DEMAND_SLOPE = 0.5  # a day of higher demand
SUDDEN_SLOPE = 4.0  # an hour after a forced outage
HIGHEST_TESTED_PRICE = 150.0  # $/MWh: no real trip came in a week with a higher median

TRIPS = (
    "Record on 75 real trips of 2015 to 2017, each year predicted from the other two: the mean "
    "rise after an hour was $121 against a predicted $105, and the 80% range held 79% of them. "
    "The worst year was 2016, at $184 against $98 with 66% in range. Spikes in a calm market are "
    "missed: one rise of $473 had a range of $4 to $73."
)
PLANNED = (
    "In 2015 to 2017, 600 MW of planned maintenance raised the price by $0.9 ± 3.3. Its dates are "
    "chosen, so that understates an outage that cannot be moved. The top of the range is a "
    "judgement: it is the response to a day of higher demand, which was $10 ± 6 for 600 MW."
)
SLOPES = (
    "The flat slope is for a change that the market has had time to meet, and is fitted to planned "
    "maintenance. The steep slope is for the first hour of a change that nobody foresaw, and is "
    "fitted to real trips. The central slope overstates planned changes ($25 for 600 MW of "
    "maintenance in 2015 to 2017, against a real $1) and understates trips ($9 against $121). It "
    "missed the 15 sudden falls in demand of June 2023 by $23 on average."
)
