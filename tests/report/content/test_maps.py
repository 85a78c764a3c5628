from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from scipy.spatial.distance import pdist

import bayesepi as be
from bayesepi.data.geography import Geography
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.maps.arrows import route_arrows
from bayesepi.report.content.maps.atlas import SIZE, Atlas
from bayesepi.report.content.maps.layers import dated_layers
from tests.epidemics import as_data


def located(shapes, commuters=None, **options):
    count = len(shapes)
    data = as_data(np.ones((3, count)), population=np.full(count, 1e5), commuters=commuters)
    return replace(data, geography=Geography(np.array(shapes, object), **options))


def sides(shape):
    return np.diff(np.reshape(shape.bounds, (2, 2)), axis=0)[0]


def test_degrees_are_not_square_and_north_is_up():
    atlas = Atlas.of(located([shapely.box(10, 59, 12, 60), shapely.box(10, 60, 12, 61)]))
    width, height = sides(shapely.union_all(list(atlas.shapes.values())))
    assert width / height == pytest.approx(np.cos(np.radians(59)), rel=0.01)
    assert atlas.centres[1][1] < atlas.centres[0][1]


def test_the_date_line_does_not_split_a_map_and_far_regions_get_a_box():
    mainland = [shapely.box(x, y, x + 2, y + 2) for x in (174, 176, 178, -180) for y in (0, 2, 4)]
    atlas = Atlas.of(located([*mainland, shapely.box(-140, 20, -139, 21), None], credit="© Us"))
    assert sides(atlas.shapes[0]).min() > SIZE / 5
    assert atlas.centres[9][0] > atlas.centres[6][0]
    assert [frame.contains(atlas.shapes[12]) for frame in atlas.frames] == [True]
    assert atlas.note.startswith("© Us.") and atlas.note.endswith("Not on the map: District 14.")


def test_the_network_layout_recovers_a_grid_from_its_commuters():
    places = np.indices((5, 4)).reshape(2, -1).T
    flows = 1000 / np.hypot(*(places[:, None] - places).T).clip(1) ** 3 * (1 - np.eye(20))
    atlas = Atlas.of(replace(located([None] * 20, flows), geography=None))
    centres = [atlas.centres[region] for region in range(20)]
    assert np.corrcoef(pdist(centres), pdist(places))[0, 1] > 0.98
    assert "Not geography" in atlas.note


def test_discs_in_one_place_do_not_hide_each_other():
    discs = Atlas.of(located(shapely.points([(7, 50), (7, 50), (7.01, 50), (9, 52)]))).shapes
    assert shapely.union_all(list(discs.values())).area == pytest.approx(4 * discs[0].area, 0.02)


@pytest.mark.slow
def test_fitted_incidence_is_near_the_counts_and_doubt_is_marked(constant_run):
    layers, data = dated_layers(Material(constant_run)), constant_run.data
    counted = 1e5 * data.main_stream.values[-7:, 0].sum(axis=0) / data.population[0]
    np.testing.assert_allclose(layers["incidence"].values[0, 1:, -1], counted, rtol=0.2)
    rt = be.Fit(constant_run).rt()
    either = (rt["Rt_q2.5"] < 1) & (rt["Rt_q97.5"] > 1)
    assert layers["rt"].hatched.ravel().tolist() == either.tolist()


@pytest.mark.slow
def test_the_largest_arrow_points_at_the_routes_destination(constant_run):
    material, atlas = Material(constant_run), Atlas.of(constant_run.data)
    outline, route = route_arrows(material, atlas)[-1].likely, material.attribution.routes.iloc[0]
    for point, end in ((outline[0], "source"), (outline[len(outline) // 2 - 1], "destination")):
        nearest = min(atlas.centres, key=lambda at: np.hypot(*(atlas.centres[at] - point)))
        assert constant_run.data.regions[nearest] == route[end]


@pytest.mark.slow
def test_a_city_shows_through_the_hole_in_its_district(constant_run):
    city, lake = shapely.box(4, 4, 6, 6), shapely.box(7, 7, 9, 9)
    shapes = [city, shapely.box(0, 0, 10, 10) - city - lake, None, None]
    data = replace(constant_run.data, geography=Geography(np.array(shapes), projected=True))
    run = replace(constant_run, data=data)
    figure = be.plot(be.Fit(run), name="map_incidence", date="2021-03-09")
    canvas, layer = FigureCanvasAgg(figure), dated_layers(Material(run))["incidence"]
    canvas.draw()

    def colour(x, y):
        across, up = figure.axes[0].transData.transform((x, y)).astype(int)
        return to_hex(np.asarray(canvas.buffer_rgba())[-up, across] / 255)

    assert colour(500, 570) == layer.palette[layer.classes()[1, 8]] != colour(900, 900)
    assert colour(800, 200) == "#ffffff"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [({"name": "map", "date": "2020-01-01"}, "from 2021-03-01"), ({"name": "map_r"}, "Choose")],
)
def test_a_map_that_there_is_not_is_explained(constant_run, options, words):
    with pytest.raises(be.InputError, match=words):
        be.plot(be.Fit(constant_run), **options)
