import pytest


def at(seconds):
    return f"2026-05-04T09:30:{seconds:012.9f}Z"


def point(north):
    return {"type": "Point", "coordinates": [15.58, 58.4 + north, 120]}


@pytest.fixture
def cut(write_sigmf, opened):
    """The capture whose two SigMF segments begin at samples 0 and 400 and state these fields."""

    def make(first, second, **header):
        captures = [{"sample_start": 0} | first, {"sample_start": 400} | second]
        return opened(write_sigmf(captures=captures, **header))

    return make


def spans(capture):
    return [(s.start, s.stop, round(s.time_s, 9)) for s in capture.segments]


@pytest.mark.parametrize("captures", [[], [{"sample_start": 100}]])
def test_samples_that_no_segment_describes_are_kept(captures, write_sigmf, opened):
    capture = opened(write_sigmf(captures=captures))
    assert spans(capture) == [(0, 1000, 0)]
    assert capture.start_utc is None


@pytest.mark.parametrize("gap_s", [3.0, 0.001, 20e-6])
def test_a_later_datetime_is_a_gap_that_counts(gap_s, cut):
    capture = cut({"datetime": at(0.000001)}, {"datetime": at(0.000401 + gap_s)})
    assert spans(capture) == [(0, 400, 0), (400, 1000, pytest.approx(0.0004 + gap_s))]


@pytest.mark.parametrize("later", [{"datetime": at(0.0004)}, {"global_index": 400}])
def test_a_new_position_alone_does_not_cut_the_signal(later, cut):
    capture = cut(
        {"datetime": at(0), "geolocation": point(0)}, later | {"geolocation": point(1e-5)}
    )
    assert spans(capture) == [(0, 1000, 0)]
    fixes = [(fix.time_s, fix.latitude, fix.altitude_m) for fix in capture.position_fixes]
    assert fixes == [(0, 58.4, 120), (0.0004, 58.4 + 1e-5, 120)]


def test_times_rounded_to_milliseconds_make_no_gap(cut):
    capture = cut({"datetime": at(0.001)}, {"datetime": at(0.014)}, sample_rate=30e3)
    assert spans(capture) == [(0, 1000, 0)]


def test_undated_snapshots_from_different_places_stay_apart(cut):
    capture = cut({"geolocation": point(0)}, {"geolocation": point(1e-3)})
    assert [segment.position[0] for segment in capture.segments] == [58.4, 58.4 + 1e-3]


@pytest.mark.parametrize(("first", "second"), [(None, 650), (0, 650), (5000, 5650)])
def test_a_gap_in_global_index_is_lost_time(first, second, cut):
    capture = cut({"global_index": first}, {"global_index": second})
    assert spans(capture) == [(0, 400, 0), (400, 1000, 0.00065)]
    assert "lost 250 samples" in capture.warnings[0]


def test_global_index_is_trusted_over_a_jittery_datetime(cut):
    capture = cut({"datetime": at(0)}, {"global_index": 650, "datetime": at(0.003217)})
    assert capture.segments[1].time_s == pytest.approx(0.00065)


def test_a_global_index_that_ignores_a_pause_does_not_hide_it(cut):
    capture = cut({"datetime": at(0)}, {"global_index": 400, "datetime": at(1)})
    assert capture.segments[1].time_s == pytest.approx(1)


def test_a_retune_cuts_the_signal_but_not_time(cut):
    capture = cut({"frequency": 3.5e9}, {"frequency": 3.6e9})
    assert spans(capture) == [(0, 400, 0), (400, 1000, 0.0004)]
    assert [segment.center_frequency_hz for segment in capture.segments] == [3.5e9, 3.6e9]


def test_time_never_runs_backwards(cut):
    capture = cut({"datetime": at(5)}, {"datetime": at(2)})
    assert spans(capture) == [(0, 400, 0), (400, 1000, 0.0004)]
    assert "dated before" in capture.warnings[0]


def test_a_later_segment_can_date_the_start(cut):
    assert cut({}, {"datetime": at(1.0004)}).start_utc.isoformat() == "2026-05-04T09:30:01+00:00"


@pytest.mark.parametrize("first", [7000, 0])
def test_core_offset_is_taken_from_indices_that_include_it(first, cut):
    capture = cut(
        {"sample_start": first, "frequency": 1e9},
        {"sample_start": first + 400, "frequency": 2e9},
        offset=7000,
    )
    assert spans(capture) == [(0, 400, 0), (400, 1000, 0.0004)]
    assert capture.warnings == ()


def test_segments_with_no_samples_are_dropped(write_sigmf, opened):
    captures = [{"sample_start": n, "frequency": 1e9 + k} for k, n in enumerate((0, 0, 1000, 2000))]
    capture = opened(write_sigmf(captures=captures))
    assert [segment.center_frequency_hz for segment in capture.segments] == [1e9 + 1]
    assert "past the data's end" in capture.warnings[0]


def test_the_global_position_serves_where_segments_have_none(write_sigmf, opened):
    assert opened(write_sigmf(geolocation=point(0))).segments[0].position == (58.4, 15.58, 120)


def test_a_frequency_in_megahertz_is_not_believed(cut):
    capture = cut({"frequency": 3619.2}, {})
    assert capture.segments[0].center_frequency_hz is None
    assert "--center-frequency" in capture.warnings[0]
