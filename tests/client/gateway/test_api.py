"""The public routes, beside the command line."""

import ast
import io
import json
import re
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from harness import BIN, ENVIRONMENT, IDENTITY, QUICK, Gateway, encode, scene, until
from osgeo import gdal, osr
from PIL import Image, ImageCms, PngImagePlugin
from PIL.TiffImagePlugin import IFDRational

FLAGS = ("--sigma-space", 1, "--sigma-range", 30)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
EXTENSIONS = """png jpg webp bmp ppm pam tif ome.tif jp2 j2k exr pfm flo npy npz mat h5 nc fits
fits.gz nii nii.gz nrrd"""
ARTIST, GPS = 315, 34853
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="r"><rdf:Description
 xmlns:exif="e" xmlns:dc="d" xmlns:photoshop="p" exif:GPSLatitude="51,28.6N" dc:format="kept">
<photoshop:City>Hiddenton</photoshop:City><dc:title>Kept title</dc:title>
</rdf:Description></rdf:RDF></x:xmpmeta>"""


@pytest.mark.parametrize("extension", EXTENSIONS.split())
def test_answer_is_the_command_lines_file(gateway, cli, extension):
    array = scene(40, 50, 2 if extension == "flo" else 3)
    np.save("bare.npy", array.astype("float32") if extension in ("exr", "pfm", "flo") else array)
    cli("bilateral", "bare.npy", f"in.{extension}", *FLAGS)
    cli("bilateral", f"in.{extension}", f"cli.{extension}", *FLAGS)
    reply = gateway.call("/v1/bilateral", Path(f"in.{extension}").read_bytes(), **QUICK)
    assert reply.report["warnings"] == []
    Path("http").write_bytes(reply.body)
    assert json.loads(cli("compare", f"cli.{extension}", "http", "--json"))["max_error"] == 0
    # These hold the time or a random id.
    if extension not in ("ome.tif", "npz", "mat", "h5", "nc"):
        assert reply.body == Path(f"cli.{extension}").read_bytes()


def test_map_keeps_its_projection(gateway, cli):
    raster = gdal.GetDriverByName("GTiff").Create("in.tif", 20, 10, 2, gdal.GDT_Int16)
    raster.SetGeoTransform((5e5, 30, 0, 4e6, 0, -30))
    system = osr.SpatialReference()
    system.ImportFromEPSG(32633)
    raster.SetSpatialRef(system)
    del raster
    cli("bilateral", "in.tif", "cli.tif", *FLAGS)
    reply = gateway.call("/v1/bilateral", Path("in.tif").read_bytes(), **QUICK)
    assert reply.body == Path("cli.tif").read_bytes()
    assert b"UTM zone 33N" in reply.body


def test_curl_converts_and_guides(gateway, cli):
    def curl(*arguments):
        subprocess.run(["curl", "-sS", "--fail", "--noproxy", "*", *arguments], check=True)

    Image.fromarray(scene(60, 80, 3)).save("in.jpg", icc_profile=PROFILE)
    query = "strength=1.2&format=webp&quality=80"
    curl("--data-binary", "@in.jpg", f"{gateway.url}v1/denoise?{query}", "-o", "out.webp")
    cli("denoise", "in.jpg", "cli.webp", "--strength", 1.2, "--quality", 80)
    assert Path("out.webp").read_bytes() == Path("cli.webp").read_bytes()
    assert Image.open("out.webp").info["icc_profile"] == PROFILE

    depth = scene(30, 40).astype("uint16")
    depth[5:8, 5:8] = 0
    Image.fromarray(depth).save("depth.png")
    url = f"{gateway.url}v1/bilateral?sigma_space=3&sigma_range=20&fill=true&nodata=0"
    curl("-F", "image=@depth.png", "-F", "guide=@in.jpg", "-F", "upsample=1", url, "-OJ")
    flags = "--guide in.jpg --sigma-space 3 --sigma-range 20 --fill --nodata 0 --upsample"
    cli("bilateral", "depth.png", "cli.png", *flags.split())
    assert Path("depth-bilateral.png").read_bytes() == Path("cli.png").read_bytes()


def test_info_is_the_command_lines(gateway, cli):
    np.save("in.npy", scene(5, 40, 50))
    own = json.loads(cli("info", "in.npy", "--axes", "cyx", "--json"))
    body = {"image": ("in.npy", Path("in.npy").read_bytes())}
    assert gateway.call("/v1/info", body, axes="cyx").json == own | {"warnings": []}


def photograph(kind):
    exif = Image.Exif()
    exif[ARTIST] = "Kept artist"
    exif[GPS] = {1: "N", 2: (IFDRational(51), IFDRational(28), IFDRational(1234567, 100000))}
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=False)
    text.add_text("exif:GPSLongitude", "Hiddenton")
    options = {"exif": exif, "pnginfo": text, "xmp": XMP, "icc_profile": PROFILE}
    if kind == "tiff":
        options = {"tiffinfo": {**exif, 700: XMP}, "icc_profile": PROFILE}
    file = encode(scene(24, 32, 3), kind, **options)
    if kind != "jpeg":
        return file
    iptc = b"\x1c\x02\x5a\0\x09Hiddenton\x1c\x02\x74\0\x0bKept rights"
    photoshop = b"Photoshop 3.0\08BIM\4\4\0\0" + struct.pack(">I", len(iptc)) + iptc
    markers = {0xFFE1: b"http://ns.adobe.com/xap/1.0/\0" + XMP, 0xFFED: photoshop}
    added = b"".join(struct.pack(">HH", code, len(it) + 2) + it for code, it in markers.items())
    return file[:2] + added + file[2:]


@pytest.mark.parametrize("kind", ["jpeg", "png", "webp", "tiff"])
def test_location_is_dropped_unless_asked_for(gateway, kind):
    def answer(**parameters):
        return gateway.call("/v1/bilateral", photograph(kind), **IDENTITY, **parameters).body

    def places(file):
        seconds = any(struct.pack(order + "I", 1234567) in file for order in "<>")
        position = Image.open(io.BytesIO(file)).getexif().get_ifd(GPS)
        return [seconds, bool(position), b"Hiddenton" in file, b"28.6N" in file]

    assert all(places(answer(keep_location="true")))
    plain = answer()
    assert not any(places(plain))
    assert re.findall(rb"Kept \w+", plain) == re.findall(rb"Kept \w+", answer(keep_location="1"))
    picture = Image.open(io.BytesIO(plain))
    assert picture.getexif()[ARTIST] == "Kept artist"
    assert picture.info["icc_profile"] == PROFILE
    assert b"Kept" not in answer(strip_metadata="true")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({**QUICK, "sigma-range": 1}, "did you mean 'sigma_range'"),
        ({**QUICK, "max_input_gib": 99}, "not a parameter"),
        ({**QUICK, "preview": "a.png"}, "not a parameter"),
        ({**QUICK, "guide": "image"}, "guide is a file"),
        ({"sigma_space": 1}, "sigma_range is required"),
        ({"sigma_space": "wide", "sigma_range": 1}, "sigma_space is 'wide' but takes"),
        ({"sigma_space": 1, "sigma_range": "1,2"}, "sigma_range has 2 values"),
        ({**QUICK, "fill": "maybe"}, "takes true|false"),
        ({**QUICK, "format": "../a.png"}, "format is '../a.png'"),
        ({**QUICK, "format": "hdr"}, "format is 'hdr'"),
        ({**QUICK, "format": "flo"}, "cannot hold 3 channels"),
        ({**QUICK, "quality": 101}, "from 1 to 100"),
        ({**QUICK, "request_id": "a\r\nb"}, "request_id must be"),
    ],
)
def test_bad_parameter_is_named(gateway, parameters, message):
    assert message in gateway.call("/v1/bilateral", encode(scene(9, 9, 3)), **parameters).error(400)


def test_bad_body_is_named(gateway):
    def call(body, **headers):
        return gateway.call("/v1/bilateral", body, headers, **QUICK)

    file = encode(scene(40, 50, 3), "png")
    assert "none of those" in call(b"plain text").error(415)
    assert "guide: its format" in call({"image": file, "guide": b"plain text"}).error(415)
    assert "truncated" in call(file[:-200]).error(400)
    assert "no file" in call(b"").error(400)
    assert "'picture' is not a field" in call({"picture": file}).error(400)
    assert "twice" in call([("image", file), ("image", file)]).error(400)
    assert "twice" in call({"image": file, "sigma_space": "2"}).error(400)
    cut = b'--cut\r\nContent-Disposition: form-data; name="image"\r\n\r\n' + file
    multipart = "multipart/form-data; boundary=cut"
    assert "cut short" in call(cut, **{"Content-Type": multipart}).error(400)
    assert call(iter([file[:99], file[99:]])).body == call({"image": file, "guide": ("", b"")}).body
    assert gateway.call("/v1/nothing", file).error(404)
    assert gateway.call("/v1/nlm").headers["Allow"] == "POST"


def test_report_of_many_bands_fits_a_proxy(gateway):
    name = "\N{SNOWMAN}" * 300
    reply = gateway.call("/v1/denoise", {"image": (name, encode(scene(24, 24, 400)))})
    assert len(reply.headers.as_bytes()) < 4000
    note = reply.report["abridged"]["parameters.noise_sigma"]
    assert note["count"] == 400
    assert 4 < note["min"] < note["max"] < 16
    assert "abridged" not in gateway.call("/v1/denoise", encode(scene(24, 24, 3))).report


def test_names_stay_text(gateway):
    name = "../<b>a;%0d%0aSet-Cookie: x=1\t\N{SNOWMAN}.png"
    reply = gateway.call("/v1/bilateral", {"image": (name, encode(scene(9, 9), "png"))}, **QUICK)
    assert "Set-Cookie" not in reply.headers
    pattern = r"""attachment; filename="[\w.-]+\.png"; filename\*=UTF-8''[\w%.-]+%E2%98%83[\w.-]+"""
    assert re.fullmatch(pattern, reply.headers["Content-Disposition"])


def test_request_is_in_the_report_the_log_and_the_metrics(gateway):
    counter = 'hdfilter_http_requests_total{code="200",route="/v1/nlm"}'
    reply = gateway.call("/v1/nlm", encode(scene(9, 9)), {"X-Request-Id": 'a"1'}, sigma_range=40)
    assert reply.report["request_id"] == reply.headers["X-Request-Id"] == 'a"1'
    (line,) = until(lambda: [it for it in gateway.log() if it.get("request_id") == 'a"1'])
    assert (line["path"], line["code"]) == ("/v1/nlm", 200)
    assert gateway.metric(counter) == 1


def test_parameters_are_the_flags_under_pythons_names(gateway, cli):
    package = Path(__file__).parents[3] / "client/python/src/hdfilter"
    trees = [ast.parse((package / name).read_text()) for name in ("_filters.py", "_options.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    keywords = {node.arg for node in nodes if isinstance(node, ast.arg)}
    keywords |= {node.target.id for node in nodes if isinstance(node, ast.AnnAssign)}
    # Python takes no files.
    of_files = (
        r"(\w+_)?(axes|variable|pages)|shape|filter_alpha|format|quality|\w+_(metadata|location)"
    )
    paths = gateway.call("/openapi.json").json["paths"]
    for operation in "bilateral", "nlm", "denoise":
        parameters = paths[f"/v1/{operation}"]["post"]["parameters"]
        assert {
            it["name"] for it in parameters if not re.fullmatch(of_files, it["name"])
        } <= keywords
        section = cli(operation, "--help").partition("\nFilter:")[2].partition("\n\n")[0]
        flags = set(re.findall(r"^  (--[\w-]+)", section, re.MULTILINE))
        assert {it["x-flag"] for it in parameters if it["x-group"] == "Filter"} == flags


def test_it_calls_another_server_with_the_token(tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    shared = ["--token-file", tmp_path / "token"]
    address = f"unix:{tmp_path}/socket"
    command = [BIN / "hdfilter-server", "--listen", address, "--metrics-listen", "off", *shared]
    file, token = encode(scene(20, 20)), {"Authorization": "Bearer s3cret"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT) as server:
        try:
            until((tmp_path / "socket").exists)
            with Gateway("--server", address, *shared) as gateway:
                assert gateway.call("/healthz").code == gateway.call("/").code == 200
                assert "needs a token" in gateway.call("/v1/denoise", file).error(401)
                assert gateway.call("/metrics", None, {"Authorization": "Bearer x"}).error(401)
                assert gateway.call("/v1/denoise", file, token, request_id="far").code == 200
                server.terminate()
                assert '"request_id":"far"' in server.communicate()[1]
                assert "unavailable" in gateway.call("/v1/denoise", file, token).error(503)
                assert gateway.call("/healthz").code == 503
        finally:
            server.kill()
