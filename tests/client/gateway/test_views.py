"""The routes behind the page: uploads that are kept, and pictures of their parts."""

import numpy as np
import pytest
from harness import QUICK, Gateway, encode, scene, until

BEFORE, AFTER, REMOVED = range(3)
KEPT = "hdfilter_http_kept_bytes"


def keep(gateway, body, cookie="", **parameters):
    """Returns the headers that reach the upload."""
    reply = gateway.call("/page/upload", body, {"Cookie": cookie}, **parameters)
    assert reply.code == 200, reply.body
    return {
        "Cookie": reply.headers["Set-Cookie"].split(";")[0],
        "Hdfilter-Upload": reply.json["id"],
    }


def view(gateway, upload, path, content, box, step=1, channels=(0, 1, 2), **parameters):
    """`box` is z, y, x, height and width."""
    numbers = ",".join(map(str, [content, *box, step, *channels, 1, 4]))
    return gateway.call(f"/page/{path}", b"", upload | {"Hdfilter-View": numbers}, **parameters)


def pixels(reply, height):
    assert reply.code == 200, reply.body
    return np.frombuffer(reply.body, "uint8").reshape(height, -1, 4)[..., :3].astype(int)


@pytest.mark.parametrize(
    ("operation", "first", "second"),
    [
        ("denoise", {}, {"strength": 2}),
        ("bilateral", QUICK, {"sigma_space": 4, "sigma_range": 20}),
        ("bilateral", QUICK | {"border": "wrap"}, QUICK | {"border": "wrap", "sigma_space": 3}),
        ("nlm", {"sigma_range": 30, "search_radius": 2}, {"sigma_range": 60, "search_radius": 2}),
    ],
)
def test_part_of_a_large_picture_is_as_in_the_whole(gateway, operation, first, second):
    # Floats make it large enough to be cut, with few pixels to filter.
    image = scene(600, 620, 3).astype("float64")
    image[300:] = 128 + (image[300:] - 128) / 2
    file = encode(image)
    exact = {} if operation == "denoise" else {"method": "exact"}
    upload = keep(gateway, file)
    view(gateway, upload, f"picture/{operation}", AFTER, (0, 0, 0, 9, 9), **first, **exact)
    whole = gateway.call(f"/v1/{operation}", file, **second, **exact).array
    for y, x in (0, 0), (383, 256), (599, 619):
        part = view(
            gateway, upload, f"spectrum/{operation}", AFTER, (0, y, x, 1, 1), **second, **exact
        )
        assert part.json["before"] == list(image[y, x])
        np.testing.assert_allclose(part.json["after"], whole[y, x], atol=0.05)
    part = view(
        gateway, upload, f"picture/{operation}", AFTER, (0, 99, 99, 50, 50), **second, **exact
    )
    assert int(part.report["valid_samples"]) == 50 * 50 * 3
    assert max(part.report["shape"]) < 300


def test_pictures_show_the_samples(gateway):
    volume = scene(6, 40, 50, 3)
    upload = keep(gateway, encode(volume))
    after = gateway.call("/v1/bilateral", encode(volume), **QUICK, method="exact").array

    def picture(content, step=1, channels=(0, 1, 2)):
        box = (4, 10, 20, 20, 30)
        parameters = QUICK | {"method": "exact"}
        reply = view(
            gateway, upload, "picture/bilateral", content, box, step, channels, **parameters
        )
        return pixels(reply, 20 // step)

    before, after = (it[4, 10:30, 20:].astype(int) for it in (volume, after))
    np.testing.assert_array_equal(picture(BEFORE), before)
    np.testing.assert_array_equal(picture(AFTER, channels=(2, 2, 0)), after[..., [2, 2, 0]])
    np.testing.assert_array_equal(picture(REMOVED), np.clip(128 + 4 * (before - after), 0, 255))
    means = before.reshape(10, 2, 15, 2, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(picture(BEFORE, step=2), means, atol=0.5)


def test_upsampled_picture_has_the_guides_pixels(gateway):
    image, guide = scene(10, 12, 3), scene(30, 36)
    upload = keep(gateway, {"image": encode(image), "guide": encode(guide)})
    box, parameters = (0, 0, 0, 30, 36), QUICK | {"upsample": "true"}
    before = view(gateway, upload, "picture/bilateral", BEFORE, box, **parameters)
    np.testing.assert_array_equal(pixels(before, 30), image.repeat(3, 0).repeat(3, 1))
    assert view(gateway, upload, "picture/bilateral", AFTER, box, **parameters).code == 200
    assert view(gateway, upload, "picture/denoise", AFTER, (0, 0, 0, 10, 12)).code == 200


def test_guide_of_another_shape_is_an_error(gateway):
    upload = keep(gateway, {"image": encode(scene(10, 90, 3)), "guide": encode(scene(90, 10))})
    reply = view(
        gateway, upload, "picture/bilateral", AFTER, (0, 0, 0, 90, 10), **QUICK, upsample=1
    )
    assert "guide" in reply.error(400)


@pytest.mark.parametrize(
    ("box", "options"),
    [
        ((1, 0, 0, 1, 1), {}),
        ((0, 0, 5, 1, 5), {}),
        ((0, -1, 0, 1, 1), {}),
        ((0, 0, 0, 0, 1), {}),
        ((0, 0, 2**31 - 1, 1, 2**31 - 1), {}),
        ((0, 0, 0, 1, 1), {"step": 0}),
        ((0, 0, 0, 1, 1), {"channels": (0, 1, 3)}),
    ],
)
def test_view_stays_within_the_upload(gateway, box, options):
    upload = keep(gateway, encode(scene(9, 9, 3)))
    assert "no view" in view(gateway, upload, "picture/denoise", AFTER, box, **options).error(400)


def reaches(gateway, upload):
    reply = view(gateway, upload, "picture/denoise", BEFORE, (0, 0, 0, 1, 1))
    assert reply.code in (200, 404)
    return reply.code == 200


def test_upload_is_its_senders_alone(gateway):
    own, other = (keep(gateway, encode(scene(9, 9, 3))) for _ in range(2))
    for cookie in other["Cookie"], "":
        assert not reaches(gateway, own | {"Cookie": cookie})
        gateway.call("/page/upload", None, own | {"Cookie": cookie}, "DELETE")
    assert reaches(gateway, own)
    assert own["Hdfilter-Upload"] not in str(gateway.log())
    gateway.call("/page/upload", None, own, "DELETE")
    assert not reaches(gateway, own)


def test_uploads_count_against_a_limit():
    file = encode(scene(9, 9, 3))
    with Gateway("--keep-mib", 2.5) as gateway:
        first, other = keep(gateway, file), keep(gateway, file)
        assert "as many" in gateway.call("/page/upload", file).error(429)
        second = keep(gateway, file, first["Cookie"])
        assert [reaches(gateway, it) for it in (first, second, other)] == [False, True, True]
        assert "--keep-mib" in gateway.call("/page/upload", encode(scene(999, 999))).error(413)


def test_upload_expires():
    with Gateway("--keep-seconds", 0.5) as gateway:
        upload = keep(gateway, encode(scene(9, 9, 3)))
        until(lambda: gateway.metric(KEPT) == 0)
        assert not reaches(gateway, upload)
