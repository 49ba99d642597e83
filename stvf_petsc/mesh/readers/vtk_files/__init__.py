"""The file formats of VTK and ParaView."""
