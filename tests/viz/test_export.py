import csv
from xml.etree import ElementTree

import flows_to_show as flows
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkMassProperties, vtkTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import petscflow as pf
from petscflow.cli import main


def read(path):
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def series(path):
    """VTK itself has no reader for .pvd files; that is ParaView's."""
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(entry.get("timestep")): read(path.parent / entry.get("file")) for entry in entries}


def line(data):
    assert data.GetNumberOfLines() == 1
    return vtk_to_numpy(data.GetPoints().GetData())[vtk_to_numpy(data.GetLines().GetConnectivityArray())]


def test_vtk_reads_back_every_number(tmp_path):
    run = flows.result("torus")
    written = pf.export(run, tmp_path, "vtk")
    assert [path.name for path in written] == ["chart.pvd", "surface.pvd", "manifold.vtp"]
    for path, curves in zip(
        written, (np.pad(run.curves, [(0, 0), (0, 0), (0, 1)]), run.surface), strict=False
    ):
        frames = series(path)
        assert list(frames) == run.times.tolist()
        for (time, data), curve, curvature in zip(frames.items(), curves, run.curvature, strict=True):
            assert np.array_equal(line(data), [*curve, curve[0]])
            assert np.array_equal(vtk_to_numpy(data.GetPointData().GetScalars("curvature")), curvature)
            assert data.GetFieldData().GetArray("TimeValue").GetValue(0) == time


@pytest.mark.parametrize(("name", "area"), [("torus", 4 * np.pi**2 * 2**0.5), ("sphere", 4 * np.pi)])
def test_manifold_has_the_right_area(name, area, tmp_path):
    triangles, measure = vtkTriangleFilter(), vtkMassProperties()
    triangles.SetInputData(read(pf.export(flows.result(name), tmp_path, "vtk")[-1]))
    measure.SetInputConnection(triangles.GetOutputPort())
    assert measure.GetSurfaceArea() == pytest.approx(area, rel=1e-3)


def test_winding_curve_is_open_in_the_chart_and_closed_on_the_surface(tmp_path):
    written = pf.export(flows.result("loop"), tmp_path, "vtk", times=[0.004])
    chart, surface = (line(series(path)[0.004]) for path in written[:2])
    assert len(chart) == len(surface) == 49
    assert np.allclose(chart[-1] - chart[0], [2 * np.pi, 0, 0]) and np.array_equal(surface[-1], surface[0])


def test_csv_reads_back_every_number(tmp_path):
    run = flows.result("torus")
    curves, history = (
        np.genfromtxt(path, delimiter=",", names=True) for path in pf.export(run, tmp_path, "csv")
    )
    assert curves.dtype.names == (
        "time",
        "node",
        "x",
        "y",
        "curvature",
        "surface_1",
        "surface_2",
        "surface_3",
    )
    assert np.array_equal(curves["time"], np.repeat(run.times, 48))
    assert np.array_equal(curves["y"], run.curves[..., 1].ravel())
    assert np.array_equal(curves["surface_3"], run.surface[..., 2].ravel())
    assert all(np.array_equal(history[name], column) for name, column in run.history.items())


def test_breakdown_before_the_first_step(tmp_path):
    chart, _, history = pf.export(flows.broken_at_once(), tmp_path)
    assert list(series(chart)) == [0] and len(history.read_text().splitlines()) == 1


def test_ensemble_gives_the_final_curves(tmp_path):
    folder = flows.mixed_ensemble(tmp_path)
    chart, curves, members = pf.export(folder, tmp_path / "out")
    frames = series(chart)
    assert list(frames) == [0, 1]
    assert np.array_equal(line(frames[1])[:-1, :2], pf.load_ensemble(folder).result(1).curves[-1])
    assert np.array_equal(np.genfromtxt(curves, delimiter=",", names=True)["member"], np.repeat([0, 1], 48))
    assert len(members.read_text().splitlines()) == 7


def test_a_spreadsheet_finds_no_formula(tmp_path):
    sweep = {"flow.scheme": ["p", "=1+1"]}
    ensemble = pf.run_ensemble({**flows.case("disk"), "sweep": sweep})
    rows = list(csv.DictReader(pf.export(ensemble, tmp_path, "csv")[-1].read_text().splitlines()))
    assert rows[1]["flow.scheme"] == "'=1+1"


def test_command_needs_no_petsc(tmp_path):
    pf.run(flows.case("disk"), tmp_path)
    printed = flows.command_without_petsc("export", tmp_path).split()
    assert printed == [str(tmp_path / "export" / name) for name in ("chart.pvd", "curves.csv", "history.csv")]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--format vtu", "choose from: vtk, csv"),
        ("--times -1", "no curve at"),
        ("--out result.h5", "cannot make"),
    ],
)
def test_bad_input(flags, cause, tmp_path, monkeypatch, capsys):
    pf.run(flows.case("disk"), tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["export", ".", *flags.split()]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "export").exists()
