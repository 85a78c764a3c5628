import json
import re

import numpy as np
import pandas as pd
import pytest
import shapely

import bayesepi as be
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.readers.inputs import boundaries
from tests.pages import HOSTILE

CASES = pd.DataFrame(5, pd.date_range("2021-03-01", periods=3), ["01", "02", "03"])
PEOPLE = pd.DataFrame({"region": CASES.columns, "name": ["Ay", "Bee", "Cee"], "population": 1000})


def square(x, y=50, **properties):
    geometry = shapely.box(x, y, x + 1, y + 1).__geo_interface__
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def read(boundaries=None, population=PEOPLE, **options):
    return be.read_data(CASES, population=population, boundaries=boundaries, **options)


def wests(data):
    return shapely.bounds(data.geography.shapes)[:, 0].tolist()


def test_outlines_are_matched_by_label_and_not_by_row_number():
    features = [
        square(9, row=1, GEN="Cee"),
        square(7, row=2, GEN="ay"),
        square(8, row=3, GEN="Bee"),
    ]
    data = read(collection(*features))
    assert wests(data) == [7, 8, 9]
    assert data.geography.borders().tolist() == (np.eye(3, k=1) + np.eye(3, k=-1)).tolist()
    assert wests(data.select(["03", "01"])) == [9, 7]


def test_features_of_one_region_are_merged_and_missing_ones_are_named():
    data = read(collection(square(7, code=1), square(8, code=1), square(3, code=3)))
    assert shapely.area(data.geography.shapes) == pytest.approx([2, np.nan, 1], nan_ok=True)
    assert any("no outline for Bee" in note for note in data.notes)
    assert data.geography.borders() is None


def test_the_credit_and_the_outlines_are_kept_in_a_saved_run(tmp_path):
    path = tmp_path / "b.geojson"
    path.write_text(json.dumps(collection(square(7, name="Ay"), attribution=HOSTILE[0])), "utf-16")
    assert read(path, boundaries_credit="Mine").geography.credit == "Mine"
    again = from_dataset(to_dataset(read(path))).geography
    assert again.credit == HOSTILE[0]
    assert again.shapes[0].equals(shapely.box(7, 50, 8, 51)) and again.shapes[1] is None


def test_coordinates_in_the_population_file_serve_and_faulty_ones_stop_nothing():
    placed = PEOPLE.assign(Latitude=["50,125", "51,5", ""], lon=[7.0, 8.0, 9.0])
    points = shapely.get_coordinates(read(population=placed).geography.shapes)
    assert points.tolist() == [[7, 50.125], [8, 51.5]]
    faulty = read(population=PEOPLE.assign(lat=[500, 51, 52], lon=7))
    assert faulty.geography is None and "not all degrees" in faulty.notes[-1]


def nested(*members):
    return {"type": "GeometryCollection", "geometries": list(members)}


LINE = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
TWO_POINTS = {"type": "MultiPoint", "coordinates": [[7, 50], [9, 52, 100]]}


@pytest.mark.parametrize(
    ("geometry", "bounds"),
    [
        (nested(LINE, nested(square(7)["geometry"]), square(8)["geometry"]), [7, 50, 9, 51]),
        (nested(TWO_POINTS, square(3)["geometry"]), [3, 50, 4, 51]),
        (TWO_POINTS, [8, 51, 8, 51]),
        (nested(nested(LINE, TWO_POINTS)), [8, 51, 8, 51]),
        (LINE, None),
        ({"type": "MultiLineString", "coordinates": [LINE["coordinates"]]}, None),
        ({"type": "Polygon", "coordinates": [[]]}, None),
        (nested(), None),
        *[({"type": kind, "coordinates": []}, None) for kind in ("Point", "MultiPoint", "Polygon")],
    ],
)
def test_every_kind_of_geometry_is_read(geometry, bounds):
    data = read(collection(square(0, name="Ay") | {"geometry": geometry}, square(1, name="Bee")))
    shape, notes = data.geography.shapes[0], " ".join(data.notes)
    assert (shape and list(shape.bounds)) == bounds
    assert "no outline for Cee. An --aliases" in notes
    assert ("no outline for Ay. Their features are empty" in notes) == (bounds is None)


def test_only_properties_that_could_win_are_matched(monkeypatch):
    tried, match = [], boundaries._match
    monkeypatch.setattr(boundaries, "_match", lambda *a: tried.append(a[0]) or match(*a))
    strays = [square(0, **{f"p{n}": n % 5}) for n in range(1000)]
    data = read(collection(*strays, square(7, GEN="Stadt Cee"), square(8, GEN="BEE")))
    assert tried == ["GEN"] and wests(data)[1:] == [8, 7]


def with_geometry(kind, coordinates):
    geometry = {"type": kind, "coordinates": coordinates}
    return json.dumps(collection(square(0, name="Ay") | {"geometry": geometry}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ('{"type": "FeatureCollection", "features": [', "line 1, column 44"),
        ("[" * 100_000, "cannot be read as JSON"),
        ("\0\0'\n", "shapefile"),
        ("[1]", "no GeoJSON FeatureCollection"),
        ('{"type": "Topology"}', "TopoJSON"),
        (json.dumps(collection()), "no features"),
        (json.dumps(collection(3)), "feature 1"),
        (json.dumps(collection(square(0))), "no ids or properties"),
        (json.dumps(collection(square(0, name="Zed"))), "The first has name: 'Zed'"),
        (json.dumps(collection(square(35, 139, name="Ay"))), "swapped"),
        (json.dumps(collection(square(0, name="Ay") | {"geometry": None})), "no geometry"),
        (with_geometry("LineString", [[0, 0], [1, 1]]), "feature 1 ('Ay')"),
        (with_geometry("Circle", [0, 0]), "which GeoJSON does not have"),
        (with_geometry("MultiPoint", [0, 0]), "pairs of numbers"),
        (with_geometry("Polygon", None), "coordinates are missing"),
        (with_geometry("Polygon", [[0, 0], [1, 1], [1, 0]]), "pairs of numbers"),
        (with_geometry("Polygon", [[["a", 0], [1, 1], [1, 0]]]), "pairs of numbers"),
        (with_geometry("Polygon", [[[np.nan, 0], [1, 1], [1, 0]]]), "not finite"),
        (with_geometry("Polygon", [[[0, 0], [1, 1]]]), "fewer than three"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_geojson_is_refused_on_reading(text, words, tmp_path):
    (tmp_path / "b.geojson").write_text(text)
    with pytest.raises(be.InputError, match=rf"b\.geojson.*{re.escape(words)}"):
        read(tmp_path / "b.geojson")


def test_german_districts_have_their_published_borders(real_data):
    data = be.read_data(
        real_data / "germany/cases.csv",
        population=real_data / "germany/districts.csv",
        boundaries=real_data / "boundaries/germany_districts.geojson",
    )
    borders = data.geography.borders()
    assert borders.sum() == 2 * 1046
    touching = np.array(data.regions)[borders[data.regions.index("07111")]]
    assert touching.tolist() == ["07137", "07141", "07143"]
