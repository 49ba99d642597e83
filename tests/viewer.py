"""Reading XDMF as ParaView does."""

from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader


def frames(folder, name="solution"):
    reader = vtkXdmfReader()
    reader.SetFileName(str(folder / f"{name}.xdmf"))
    reader.UpdateInformation()
    for t in reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()):
        reader.UpdateTimeStep(t)
        yield t, reader.GetOutputDataObject(0)
