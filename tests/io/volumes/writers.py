"""Small files of each format: by the format's own library where there is one, else to its spec."""

import itertools
import struct
import zlib

import h5py
import mrcfile
import nrrd
import numpy as np
import pydicom
import tifffile
import zarr
from PIL import Image, ImageDraw

from napari_grainsmith.io.volumes.ome_zarr import write_ome_zarr
from napari_grainsmith.io.volumes.tiff import write_tiff

# No two axes alike, in length or in size, and values that tell the order of the bytes.
VOXELS = np.random.default_rng(0).integers(0, 60_000, (11, 6, 9), np.uint16)
SPACING = (0.8, 0.5, 0.25)

_END, _FREE, _TABLE = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD


def compound_file(path, folders, scattered=False):
    """Write an OLE2 container of 512-byte sectors, from ``{folder: {stream: bytes}}``."""
    sectors, table, mini, mini_table = [], [], bytearray(), []

    def chain(data):
        parts = [data[n : n + 512].ljust(512, b"\0") for n in range(0, len(data), 512)]
        first = len(sectors)
        if scattered:
            sectors.extend(parts[::-1])
            table.extend([_END, *range(first, first + len(parts) - 1)])
            return first + len(parts) - 1
        sectors.extend(parts)
        table.extend([*range(first + 1, first + len(parts)), _END])
        return first

    def small_chain(data):
        first, count = len(mini_table), -(-len(data) // 64)
        mini.extend(data.ljust(64 * count, b"\0"))
        mini_table.extend([*range(first + 1, first + count), _END])
        return first

    def entry(name, kind, right=_FREE, child=_FREE, start=_END, size=0):
        text = (name + "\0").encode("utf-16-le")
        return struct.pack(
            "<64sHBBIII36xIQ", text, len(text), kind, 1, _FREE, right, child, start, size
        )

    entries = []
    for number, (folder, streams) in enumerate(folders.items(), 1):
        here = len(entries) + 1
        following = here + len(streams) + 1 if number < len(folders) else _FREE
        entries.append(entry(folder, 1, following, here + 1))
        for n, (name, data) in enumerate(streams.items(), 1):
            start = chain(data) if len(data) >= 4096 else small_chain(data)
            right = here + n + 1 if n < len(streams) else _FREE
            entries.append(entry(name, 2, right, start=start, size=len(data)))
    root = entry("Root Entry", 5, child=1, start=chain(bytes(mini)), size=len(mini))
    mini_start = chain(np.array(mini_table, "<u4").tobytes())
    directory = chain(b"".join([root, *entries]))
    count = -(-len(sectors) // 127)
    places = range(len(sectors), len(sectors) + count)
    table += [_TABLE] * count
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x8I",
        0x3E,
        3,
        0xFFFE,
        9,
        6,
        count,
        directory,
        0,
        4096,
        mini_start,
        -(-len(mini_table) // 128),
        _END,
        0,
    )
    header = (header + np.array(places, "<u4").tobytes()).ljust(512, b"\xff")
    tables = np.array(table, "<u4").tobytes().ljust(512 * count, b"\xff")
    path.write_bytes(header + b"".join(sectors) + tables)


def zeiss(path, voxels=VOXELS, scattered=False, **changed):
    numbers = {
        "ImageWidth": voxels.shape[2],
        "ImageHeight": voxels.shape[1],
        "NoOfImages": len(voxels),
        "DataType": {"uint8": 3, "int16": 4, "uint16": 5, "float32": 10}[voxels.dtype.name],
        "AcquisitionMode": 10,
    } | changed
    info = {name: struct.pack("<I", value) for name, value in numbers.items()}
    folders = {"ImageInfo": info | {"PixelSize": struct.pack("<f", 0.128)}}
    for n, plane in enumerate(voxels):
        folders.setdefault(f"ImageData{n // 100 + 1}", {})[f"Image{n + 1}"] = plane.tobytes()
    compound_file(path, folders, scattered)


def run_lengths(data):
    packed = bytearray()
    for is_repeated, runs in itertools.groupby(
        (bytes(run) for _, run in itertools.groupby(data)), lambda run: len(run) > 1
    ):
        for run in runs if is_repeated else [b"".join(runs)]:
            for part in (run[n : n + 127] for n in range(0, len(run), 127)):
                packed += (
                    bytes([len(part), part[0]]) if is_repeated else bytes([128 + len(part)]) + part
                )
    return bytes(packed)


def amira(path, voxels=VOXELS, mode="BINARY-LITTLE-ENDIAN", codec=None, unit="nm"):
    data = voxels.astype(voxels.dtype.newbyteorder(">" if mode == "BINARY" else "<")).tobytes()
    if mode == "ASCII":
        data = "\n".join(map(str, voxels.flat)).encode()
    if codec:
        data = {"HxZip": zlib.compress, "HxByteRLE": run_lengths}[codec](data)
    box = " ".join(
        f"-100 {-100 + 1000 * size * (n - 1):g}"
        for size, n in zip(SPACING[::-1], voxels.shape[::-1], strict=True)
    )
    units = f'Units {{\n Coordinates "{unit}"\n }}' if unit else ""
    name = {"uint8": "byte", "uint16": "ushort"}[voxels.dtype.name]
    header = (
        f"# Avizo {mode} 2.1\n\ndefine Lattice {' '.join(map(str, voxels.shape[::-1]))}\n\n"
        f'Parameters {{\n {units}\n BoundingBox {box},\n CoordType "uniform"\n}}\n\n'
        f"Lattice {{ {name} Data }} @1{f'({codec},{len(data)})' if codec else ''}\n\n"
        "# Data section follows\n@1\n"
    )
    path.write_bytes(header.encode() + data + b"\n")


def metaimage(path, voxels=VOXELS, compressed=False, big=False, unit="mm"):
    data = voxels.astype(">u2" if big else "<u2").tobytes()
    data = zlib.compress(data) if compressed else data
    name = "LOCAL" if path.suffix.lower() == ".mha" else path.with_suffix(".raw").name
    header = (
        f"ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = {big}\n"
        f"CompressedData = {compressed}\nDimSize = {' '.join(map(str, voxels.shape[::-1]))}\n"
        f"ElementSpacing = 0.00025 0.0005 0.0008\n{f'DistanceUnits = {unit}' * bool(unit)}\n"
        f"ElementType = MET_USHORT\nElementDataFile = {name}\n"
    ).encode()
    if name == "LOCAL":
        header += data
    else:
        path.with_name(name).write_bytes(data)
    path.write_bytes(header)


def nrrd_file(path, encoding="raw"):
    header = {
        "encoding": encoding,
        "space dimension": 3,
        "space directions": np.diag(SPACING[::-1]),
        "space units": ["microns"] * 3,
    }
    nrrd.write(str(path), VOXELS, header, index_order="C")


def mrc(path, voxels=VOXELS):
    with mrcfile.new(path, voxels) as file:
        file.voxel_size = tuple(1e4 * size for size in SPACING[::-1])


def hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file["entry/histogram"] = np.arange(5)
        file.create_dataset("entry/data", data=VOXELS, **options).attrs["element_size_um"] = SPACING


def imagej(path, unit="micron", factor=1, **options):
    depth, height, width = (factor * size for size in SPACING)
    stated = {"spacing": depth, "unit": unit, "axes": "ZYX"}
    resolution = (1 / width, 1 / height)
    tifffile.imwrite(path, VOXELS, imagej=True, resolution=resolution, metadata=stated, **options)


def ome_tiff(path, **options):
    stated = {"axes": "ZYX"}
    for axis, size in zip("ZYX", SPACING, strict=True):
        stated |= {f"PhysicalSize{axis}": 1000 * size, f"PhysicalSize{axis}Unit": "nm"}
    tifffile.imwrite(path, VOXELS, ome=True, metadata=stated, **options)


def slices(path):
    path.mkdir()
    for number, plane in enumerate(VOXELS):
        stated = {"spacing": SPACING[0], "unit": "um"}
        name = path / f"slice_{number}.tif"
        tifffile.imwrite(name, plane, imagej=True, resolution=(4, 2), metadata=stated)


def zarr_3(path):
    """OME-Zarr 0.5, with shards."""
    multiscale = {
        "axes": [{"name": name, "unit": "micrometer"} for name in "zyx"],
        "datasets": [{"path": "0", "coordinateTransformations": [{"scale": SPACING}]}],
    }
    group = zarr.create_group(path, attributes={"ome": {"multiscales": [multiscale]}})
    group.create_array("0", shape=VOXELS.shape, dtype="u2", chunks=(4, 3, 9), shards=(8, 6, 9))[
        :
    ] = VOXELS


def vgi(path, voxels=VOXELS, kind="unsigned integer"):
    """As Nikon writes it: [representation] states another type than the file has."""
    size = " ".join(map(str, voxels.shape[::-1]))
    path.write_text(
        f"{{volume1}}\n[representation]\nsize = {size}\ndatatype = unsigned integer\n"
        f"bitsperelement = 8\n[file1]\nFileFormat = raw\nSize = {size}\nName = {path.stem}.vol\n"
        f"Datatype = {kind}\nBitsPerElement = {8 * voxels.itemsize}\n{{volumeprimitive1}}\n"
        "[geometry]\nresolution = 0.00025 0.0005 0.0008\nscale = 1 1 1\nunit = mm\n",
        newline="\r\n",
    )
    voxels.tofile(path.with_suffix(".vol"))


def skyscan(folder, suffix=".bmp", step=1, log=None, **changed):
    """NRecon's slices with their preview and log. Gives the voxels."""
    voxels = (VOXELS >> 8).astype(np.uint8)
    folder.mkdir(exist_ok=True)
    for number, plane in enumerate(voxels):
        Image.fromarray(plane).save(folder / f"nmc811_rec{95 + step * number:08}{suffix}")
    Image.new("L", (3, 3)).save(folder / "nmc811_rec_spr.bmp")
    stated = {
        "Section to Section Step": step,
        "Sections Count": len(voxels),
        "Result File Type": suffix[1:].upper(),
        "Result Image Width (pixels)": 9,
        "Result Image Height (pixels)": 6,
        "Pixel Size (um)": "0,65",
    } | changed
    (folder / (log or "nmc811_rec.log")).write_text(
        "[System]\nScanner=SkyScan1272\n[Acquisition]\nFilename Prefix=nmc811\n"
        "Image Pixel Size (um)=0.325\n[Reconstruction]\n"
        + "".join(f"{key}={value}\n" for key, value in stated.items())
        + "[File name convention]\nFilename Prefix=nmc811_rec\n"
    )
    return voxels


def dicom_item(**values):
    item = pydicom.Dataset()
    item.update(values)
    return item


def dicom(path, pixels, syntax=pydicom.uid.ExplicitVRLittleEndian, **values):
    usual = {
        "SOPClassUID": pydicom.uid.CTImageStorage,
        "SeriesInstanceUID": "1.2",
        "Modality": "CT",
    }
    image = dicom_item(**usual | values)
    image.set_pixel_data(pixels, "MONOCHROME2", 16)
    if syntax.is_compressed:
        image.compress(syntax)
    image.file_meta.TransferSyntaxUID = syntax
    image.save_as(path, enforce_file_format=True)


def dicom_series(folder, name="IM{}", **changed):
    """Stacked along y. Neither the names, the numbers nor the thickness follow the positions."""
    folder.mkdir(exist_ok=True)
    for number, plane in enumerate(VOXELS):
        values = {
            "ImageOrientationPatient": [1, 0, 0, 0, 0, -1],
            "ImagePositionPatient": [3, round(0.0008 * number - 0.004, 4), 5],
            "PixelSpacing": [0.0005, 0.00025],
            "SliceThickness": 0.002,
            "InstanceNumber": 11 - number,
        }
        dicom(folder / name.format(3 * number % 11), plane, **values | changed)


def enhanced_dicom(path, **options):
    """One file, whose frames are stored from the top down."""
    measures = [dicom_item(PixelSpacing=[0.0005, 0.00025])]
    places = [dicom_item(ImagePositionPatient=[0, 0, round(-0.0008 * n, 4)]) for n in range(11)]
    dicom(
        path,
        VOXELS[::-1],
        SharedFunctionalGroupsSequence=[dicom_item(PixelMeasuresSequence=measures)],
        PerFrameFunctionalGroupsSequence=[dicom_item(PlanePositionSequence=[p]) for p in places],
        **options,
    )


SPECIMEN = np.random.default_rng(1).integers(60, 200, (96, 128), np.uint8)


def with_bar(colour=None):
    """SPECIMEN, and 24 rows of text below it."""
    image = Image.new("RGB" if colour else "L", (128, 120), colour or 0)
    image.paste(Image.fromarray(SPECIMEN))
    ImageDraw.Draw(image).text((4, 102), "5.00 kV  WD 4.1 mm", "white")
    return image


def tagged(path, tags, pixels=None, **options):
    """An SEM's TIFF, whose own resolution would be a believable 10 µm."""
    kinds = {float: "d", str: "s", bytes: "B"}
    extra = [(code, kinds[type(value)], 1, value, True) for code, value in tags.items()]
    extra = [(c, k, len(v) if k == "B" else n, v, once) for c, k, n, v, once in extra]
    pixels = np.array(with_bar()) if pixels is None else pixels
    options = {"resolution": (1000, 1000), "resolutionunit": "CENTIMETER"} | options
    tifffile.imwrite(path, pixels, extratags=extra, **options)


FEI = {
    34682: "[Scan]\r\nPixelWidth=5e-008\r\nPixelHeight=5e-008\r\n[Image]\r\nResolutionX=128\r\n"
    "ResolutionY=96\r\n[PrivateFei]\r\nDatabarHeight=0\r\n"
}
_OLD_ZEISS = (
    "0\r\n0\r\n0\r\n6.250000e-009\r\nAP_PIXEL_SIZE\r\nPixel Size = 6.250 nm\r\n"
    "AP_WIDTH\r\nWidth = 6.400 µm\r\nAP_HEIGHT\r\nHeight = 6.000 µm\r\n"
)
_ZEISS = _OLD_ZEISS + "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 50.00 nm\r\n"
OLD_ZEISS, ZEISS = ({34118: text.encode("latin-1")} for text in (_OLD_ZEISS, _ZEISS))
TESCAN = "[MAIN]\nImageStripSize=24\nPixelSizeX=50.000e-9\nPixelSizeY=50.000e-9\n"
JEOL = "$CM_FORMAT JEOL/SEM\n$CM_FULL_SIZE 128 96\n$$SM_MICRON_BAR 100\n$$SM_MICRON_MARKER 5µm\n"
HITACHI = "[SemImageFile]\nSampleName=正極\nDataSize=128x120\nPixelSize=50.0\n"
"""Each states pixels of 0.05 µm for ``with_bar``."""


def _with(write, **options):
    return lambda path: write(path, **options)


LAZY = {
    "ours.tif": lambda path: write_tiff(path, VOXELS, SPACING),
    "imagej.tif": imagej,
    "imagej_nm.tif": _with(imagej, unit="nm", factor=1000),
    "imagej_escaped.tif": _with(imagej, unit="\\u00B5m", byteorder=">"),
    "imagej_one_page.tif": _with(imagej, truncate=True),
    "lzw.ome.tif": _with(ome_tiff, compression="lzw"),
    "big.ome.btf": _with(ome_tiff, bigtiff=True, tile=(16, 16)),
    "slices": slices,
    "dicom_slices": dicom_series,
    "frames.dcm": enhanced_dicom,
    "nikon.vgi": vgi,
    "ours.zarr": lambda path: write_ome_zarr(path, VOXELS, SPACING),
    "sharded.zarr": zarr_3,
    "plain.h5": hdf5,
    "chunked.hdf5": _with(hdf5, chunks=(4, 4, 4), compression="gzip", dtype=">u2"),
    "attached.nrrd": nrrd_file,
    "detached.nhdr": nrrd_file,
    "plain.mrc": mrc,
    "attached.mha": metaimage,
    "big_endian.mhd": _with(metaimage, big=True),
    "little.am": amira,
    "big.am": _with(amira, mode="BINARY"),
}
EAGER = {
    "gzip.nrrd": _with(nrrd_file, encoding="gzip"),
    "bzip2.nrrd": _with(nrrd_file, encoding="bzip2"),
    "text.nrrd": _with(nrrd_file, encoding="ascii"),
    "packed.mha": _with(metaimage, compressed=True),
    "zip.am": _with(amira, codec="HxZip"),
    "runs.am": _with(amira, codec="HxByteRLE"),
    "text.am": _with(amira, mode="ASCII"),
}
WRITERS = LAZY | EAGER
"""Each writes VOXELS with SPACING."""

OTHERS = {
    "small.txm": zeiss,
    "large.txm": _with(zeiss, voxels=np.tile(VOXELS[:3], (1, 8, 6))),
    "a.npy": lambda path: np.save(path, VOXELS),
    "a.png": lambda path: Image.fromarray(VOXELS[0]).save(path),
    "shaped.tif": lambda path: tifffile.imwrite(path, VOXELS, compression="zlib"),
}
"""These state another scale, or none."""
