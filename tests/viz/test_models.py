"""Pictures of supports, loads and surfaces of revolution."""

import numpy as np
import pytest
from open_cases import beam
from PIL import Image
from vtkmodules.vtkFiltersCore import vtkMassProperties, vtkTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import petscflow as pf


def test_a_chart_shows_the_wall_and_the_loads():
    last = {"on": "x^2 + y^2 - 1", "force": [0, -2], "moment": 0.5}
    curve = {"points": [[0, 0], [1, 0]], "ends": ["clamped", "free"], "last": last}
    result = pf.equilibrium({"curve": curve})
    ax = pf.plot(result, "chart").axes[0]
    wall = np.vstack([path.vertices for lines in ax.collections for path in lines.get_paths()])
    np.testing.assert_allclose(np.hypot(*wall.T), 1, atol=1e-4)
    [loads] = (line for line in ax.lines if line.get_gid() == "loads")
    tail, head = loads.get_xydata()[:2]
    assert tail == pytest.approx(result.curves[-1, -1]) and head[0] == tail[0] and head[1] < tail[1]


@pytest.mark.slow
def test_a_surface_of_revolution_is_drawn_filmed_and_exported(tmp_path):
    result = pf.run(pf.Case("clifford", {"flow.accuracy": 1e-3}))
    left, right = pf.plot(result, "chart").axes[0].get_xlim()
    assert left == pytest.approx(-right) and right > result.curves[..., 0].max()
    assert pf.plot(result, "surface").axes[0].images
    film = pf.animate(result, tmp_path / "film.gif", "surface", times=result.times[[0, -1]], dpi=30)
    assert Image.open(film).n_frames == 2

    assert tmp_path / "surface.pvd" in pf.export(result, tmp_path, "vtk")
    reader, triangles, measure = vtkXMLPolyDataReader(), vtkTriangleFilter(), vtkMassProperties()
    reader.SetFileName(str(max((tmp_path / "surface").iterdir())))
    triangles.SetInputConnection(reader.GetOutputPort())
    measure.SetInputConnection(triangles.GetOutputPort())
    measure.Update()
    assert measure.GetSurfaceArea() == pytest.approx(result.summary["area"], rel=1e-3)


def test_whatever_shows_a_surfaces_index_says_what_it_counts(tmp_path):
    without_full_index = pf.Case("pendant-drop", {"flow.volume": 2, "flow.energy": "1 + cos(theta) / 100"})
    branch = pf.branch(without_full_index, "flow.volume", 2.1, points=2, eigenvalues=2)
    result, figure = branch.result(0), pf.plot(branch)
    assert "axial symmetry" in result.reason and "axial symmetry" in branch.reason
    assert "axisymmetric index" in repr(result) and "axisymmetric index" in figure.axes[1].texts[0].get_text()
    assert "axisymmetric" in figure.axes[0].get_legend().get_texts()[0].get_text()
    assert "axisymmetric" in pf.plot(result, "spectrum").axes[0].get_xlabel()
    assert "axisymmetric index" in pf.report(branch, tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_a_frame_shows_and_exports_its_supports_loads_and_forces(tmp_path):
    result = pf.equilibrium("lee-frame", eigenvalues=1)
    station = result.summary["at"]["load"]
    [loads] = (line for line in pf.plot(result, "chart").axes[0].lines if line.get_gid() == "loads")
    assert loads.get_xydata()[1] == pytest.approx([station["x"], station["y"]], abs=1e-4)
    panels = pf.plot(result, "forces").axes
    pf.export(result, tmp_path)
    table = np.genfromtxt(tmp_path / "curves.csv", delimiter=",", names=True)
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(tmp_path / "chart/chart-000001.vtp"))
    reader.Update()
    for ax, name in zip(panels, ("tension", "shear", "moment"), strict=True):
        values = getattr(result, name)
        drawn = np.interp(np.linspace(0, 1, len(values)), *ax.lines[-1].get_data())
        assert np.quantile(np.abs(drawn - values), 0.98) < 1e-3 * np.abs(values).max()  # One is on a jump.
        np.testing.assert_array_equal(table[name], [*np.nan * values, *values])
        assert reader.GetOutput().GetPointData().GetArray(name).GetValue(7) == values[7]
    assert "shear along the curve" in pf.report(result, tmp_path / "frame.html").read_text()


def test_an_ensembles_table_has_the_ends_and_the_stations():
    sweep = beam(0) | {"sweep": {"curve.at.middle.force[1]": [-0.01, -0.02]}}
    members = pf.run_ensemble(sweep, equilibria=True)
    np.testing.assert_allclose(members.table["middle_y"], [-0.01 / 48, -0.02 / 48], rtol=1e-5)
    np.testing.assert_allclose(members.table["first_force_y"], [0.005, 0.01], rtol=1e-7)
    assert len(members.distinct["member"]) == 2
