"""A VTK data set with arrays of every kind, for VTK's own writers."""

import numpy as np
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk

from support.readers import IDS, POINTS, VELOCITY

LABELS = ["a b", "", "é%", "x" * 70] * 3
FLAGS = [True, False, False] * 4


def _named_array(values, name):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def make_polydata(points=POINTS):
    data = model.vtkPolyData()
    cells = model.vtkCellArray()
    data.SetPoints(core.vtkPoints())
    data.GetPoints().SetData(_named_array(points, "Points"))
    labels = core.vtkStringArray()
    flags = core.vtkBitArray()
    labels.SetName("label")
    flags.SetName("flag")
    for index in range(12):
        cells.InsertNextCell(1, [index])
        labels.InsertNextValue(LABELS[index])
        flags.InsertNextValue(FLAGS[index])
    data.SetVerts(cells)
    velocity = _named_array(VELOCITY.round(2), "the velocity")
    velocity.SetComponentName(1, "up")
    velocity.GetRange(-1)
    data.GetPointData().SetVectors(velocity)
    data.GetPointData().SetScalars(_named_array(np.arange(36, dtype="u1").reshape(12, 3), "colour"))
    for array in (_named_array(IDS, "id"), labels, flags):
        data.GetPointData().AddArray(array)
    data.GetCellData().SetScalars(_named_array(np.ones(12), "of cells"))
    data.GetFieldData().AddArray(_named_array(np.array([2.5]), "TimeValue"))
    return data
