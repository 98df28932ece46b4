from dataclasses import replace

import numpy as np

from validation.networks.study import FIRST_DAY, Year


def test_the_studys_scenarios_use_no_wind_from_after_the_market_closed(data):
    year = Year.read(data)
    hour = year.peak_hour(FIRST_DAY + 30)
    unknown = year.wind.copy()
    unknown[hour - 24 :] = np.nan
    assert np.array_equal(replace(year, wind=unknown).scenarios(hour), year.scenarios(hour))
    assert not np.array_equal(
        replace(year, wind=0 * year.wind).scenarios(hour), year.scenarios(hour)
    )
