import numpy as np

from meter_assets.methods.segments.validation import _numbered_as


def test_a_folds_cluster_that_matches_no_segment_takes_the_number_left_over():
    found, segments = np.array([1, 1, 1, 1, 2, 3, 3, 3]), np.array([5, 5, 5, 7, 9, 9, 9, 9])
    assert _numbered_as(found, segments, np.array([5, 7, 9])).tolist() == [5, 5, 5, 5, 7, 9, 9, 9]
