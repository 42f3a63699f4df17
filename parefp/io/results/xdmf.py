"""The XDMF index through which ParaView opens a run's snapshots as a time series."""

from collections.abc import Iterable, Mapping, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from parefp.case.domain import Domain


def _backwards(values: Iterable[object], filler: object) -> str:
    """XDMF lists z first. Every grid is given as 3D, which keeps a 2D one in the x–y plane."""
    return " ".join(map(str, [*values, filler, filler][:3][::-1]))


def time_series(domain: Domain, files: Mapping[float, str], fields: Sequence[str]) -> str:
    root, shape = Element("Xdmf", Version="2.0"), _backwards(domain.points, 1)
    series = SubElement(
        SubElement(root, "Domain"),
        "Grid",
        Name="parefp",
        GridType="Collection",
        CollectionType="Temporal",
    )
    for time, name in files.items():
        grid = SubElement(series, "Grid", Name="snapshot", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
        geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        for numbers in (
            _backwards([b[0] for b in domain.bounds], 0),
            _backwards(domain.spacings, 1),
        ):
            SubElement(
                geometry, "DataItem", Format="XML", Precision="8", Dimensions="3"
            ).text = numbers
        for field in fields:
            attribute = SubElement(grid, "Attribute", Name=field, Center="Node")
            item = SubElement(attribute, "DataItem", Format="HDF", Precision="4", Dimensions=shape)
            item.text = f"{name}:/{field}"
    ElementTree.indent(root)
    return '<?xml version="1.0"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
