"""Headers that place each part of each entry, and the limits of Matrix Market and FITS files."""

import numpy as np
import pytest
from astropy.io import fits

import quatreg
from quatreg.io import read_image, read_matrix


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("p_i,p_j,p_k,p_real,r_i,r_j,r_k,r_real", "2,3,4,1,6,7,8,5"),
        ("x_re,x_k,x_j,x_i,y_re,y_k,y_j,y_i", "1,4,3,2,5,8,7,6"),
        ("w1,w2,x2,x1,y1,y2,z2,z1", "1,5,6,2,3,7,8,4"),
        ("w1,x1,y2,z2,w2,x2,y1,z1", "1,2,7,8,5,6,3,4"),
        ("x,y,z,w,x,y,z,w", "2,3,4,1,6,7,8,5"),
        ("w,w,x,x,y,y,z,z", "1,5,2,6,3,7,4,8"),
    ],
)
def test_each_part_goes_where_its_name_says(tmp_path, header, row):
    (path := tmp_path / "a.csv").write_text(f"{header}\n{row}\n")
    assert read_matrix(path).tolist() == [[[1, 2, 3, 4], [5, 6, 7, 8]]]


def test_names_that_contradict_the_positions_are_warned_of(tmp_path):
    (path := tmp_path / "a.csv").write_text("z,y,x,other\n1,2,3,4\n")
    with pytest.warns(quatreg.QuatregWarning, match="read by position"):
        read_matrix(path)


def test_a_hermitian_matrix_market_file(tmp_path):
    text = "%%MatrixMarket matrix coordinate complex hermitian\n% note\n2 2 2\n1 1 3 0\n2 1 1 2"
    (path := tmp_path / "a.mtx").write_text(text)
    assert read_matrix(path)[..., :2].tolist() == [[[3, 0], [1, -2]], [[1, 2], [0, 0]]]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("900000 900000 1\n1 1 2", "over the limit"),
        ("2 2 3\n1 1 2", "truncated"),
        ("0 2 0", "sense"),
    ],
)
def test_a_bad_matrix_market_file(tmp_path, body, message):
    (path := tmp_path / "a.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{body}"
    )
    with pytest.raises(quatreg.InputError, match=message):
        read_matrix(path)


def test_fits_files(tmp_path, monkeypatch):
    counts, path = np.arange(3000, dtype="i2").reshape(50, 60), tmp_path / "a.fits"
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(counts)]).writeto(path)
    assert np.array_equal(read_image(path), counts)
    fits.writeto(path, counts - 5, overwrite=True)
    assert np.array_equal(read_image(path), counts - 5)
    path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(quatreg.InputError, match="truncated"):
        read_image(path)
    monkeypatch.setenv("QUATREG_MAX_PIXELS", "100")
    with pytest.raises(quatreg.InputError, match="over the limit"):
        read_image(path)
