"""Build the small fleet once, which leaves the default kernels in numba's cache."""

import tempfile

from meter_assets.orchestration.update import update
from meter_assets_tests.small_fleet import stocked_site

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        update(stocked_site(folder))
