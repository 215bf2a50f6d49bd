"""The names and meanings of the 32 weekly features, in the order of Farrugia's table 5.2."""

DAY_PARTS = {"morning": (6, 11), "noon": (11, 14), "afternoon": (14, 19), "evening": (19, 23), "night": (23, 6)}

DAILY_FEATURES = {
    "sum_kwh": "Energy used {days}.",
    "max_kwh": "The largest interval {days}.",
    "correlation_sum": "Correlation of each day's load with the next day's, summed {days}.",
    "deviation_sum_kwh": "Standard deviation of each day's intervals, summed {days}.",
    "first_above_quarter_peak_hours": "Hour at which load first passes 1/4 of the day's peak, summed {days}.",
    "first_above_half_peak_hours": "Hour at which load first passes 1/2 of the day's peak, summed {days}.",
    "first_above_three_quarters_peak_hours": "Hour at which load first passes 3/4 of the day's peak, summed {days}.",
    "first_at_peak_hours": "Hour at which load first reaches the day's peak, summed {days}.",
    "first_above_mean_hours": "Hour at which load first passes the day's mean, summed {days}.",
    "peak_count": "Local maxima above the day's mean, counted {days}.",
}

_SIDES = {"weekday": "over the working days", "weekend": "over the weekend"}

DESCRIPTIONS = {
    **{
        f"{side}_{name}": meaning.format(days=days)
        for name, meaning in DAILY_FEATURES.items()
        for side, days in _SIDES.items()
    },
    "weekend_to_weekday_sum": "The weekend's energy over the weekdays'; 0.4 if all days are alike.",
    "weekend_to_weekday_max": "The weekend's largest interval over the weekdays'.",
    **{
        f"{side}_{part}_share": f"Share of the energy {days} that is used from {start:02}:00 to {end:02}:00."
        for side, days in _SIDES.items()
        for part, (start, end) in DAY_PARTS.items()
    },
}

FEATURES = tuple(DESCRIPTIONS)

# What daily totals can tell. Meters that are read once a day are segmented by these.
TOTALS_DESCRIPTIONS = {
    "log_daily_kwh": "Natural logarithm of the mean day's energy, with 0.5 kWh added to each day.",
    "weekend_contrast": "A weekend day's energy less a working day's, over their sum; 0 if they are alike.",
    "daily_variation": "Standard deviation of the days' energy, over its mean.",
}
TOTALS_FEATURES = tuple(TOTALS_DESCRIPTIONS)
