"""Sound files: values, rates and depths survive, and damage is named."""

import wave

import numpy as np
import pytest
import soundfile

from torchsubband.io.audio import read_header, read_sound

TONES = 0.5 * np.sin(np.outer([0.05, 0.11, 0.2], np.arange(3000)))


def test_values_are_fractions_of_full_scale(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 2, 11025, 0, "NONE", ""))
        file.writeframes(np.array([-32768, 16384, 1, 0], "<i2").tobytes())
    assert read_header(tmp_path / "a.wav") == (11025, 2, 2)
    assert read_sound(tmp_path / "a.wav").values.tolist() == [[-1, 2**-15], [0.5, 0]]


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        ("a.wav", kind)
        for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")
    ]
    + [("a.flac", "PCM_24"), ("é.AIFF", "PCM_16")],
)
def test_a_copy_is_exact_and_keeps_its_depth_and_tags(tmp_path, name, subtype):
    with soundfile.SoundFile(tmp_path / name, "w", 22050, 3, subtype) as file:
        file.title = "Tones"
        file.write(TONES.T)
    sound = read_sound(tmp_path / name)
    sound.write(tmp_path / f"copy-{name}", sound.values)
    with soundfile.SoundFile(tmp_path / f"copy-{name}") as copy:
        assert (copy.samplerate, copy.subtype, copy.title) == (22050, subtype, "Tones")
        assert (copy.read().T == soundfile.read(tmp_path / name)[0].T).all()


def test_formats_convert_and_loud_samples_clip(tmp_path):
    soundfile.write(tmp_path / "a.ogg", TONES[:2].T, 44100)
    sound = read_sound(tmp_path / "a.ogg")
    for name in ("b.flac", "b.wav", "b.ogg"):
        sound.write(tmp_path / name, 3 * TONES[:2])
        assert (read_sound(tmp_path / name).values - (3 * TONES[:2]).clip(-1, 1)).std() < 0.03
    with pytest.raises(ValueError, match="as OPUS with 2 channels at 44100 Hz"):
        sound.write(tmp_path / "b.opus", sound.values)
    assert len(list(tmp_path.iterdir())) == 4


def test_damage_is_named(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, TONES[0], 8000)
    whole = path.read_bytes()
    path.write_bytes(whole[:-1000])
    with pytest.warns(UserWarning, match="cut short, after 2500 samples"):
        read_sound(path)
    for content, message in ((whole[:44], "holds no samples"), (b"text", "is no WAV")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            read_sound(path)
