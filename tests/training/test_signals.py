"""Training on sounds and tables."""

from pathlib import Path

import numpy as np
import pytest
import pywt
import soundfile
from torchsubband_training import Audio, Tables

import torchsubband as tsb

SHORT = ["--trainer.max_steps=2", "--data.batch_size=2", "--data.validation_batches=1"]


def tone(rate, seconds=0.5):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(int(rate * seconds)) / rate)


@pytest.fixture
def sounds():
    Path("sounds").mkdir()
    soundfile.write("sounds/ann_1.wav", tone(8000), 8000, "PCM_24")
    soundfile.write("sounds/ann_2.ogg", tone(8000), 8000)
    soundfile.write("sounds/bob_1.FLAC", np.outer(tone(22050), [1.5, 0.5]), 22050)
    return "sounds"


def test_mixed_rates_get_one_message_and_can_be_resampled(sounds):
    with pytest.raises(ValueError, match=r"2 at 8000 Hz \(ann_1.wav, ...\), 1 at 22050 Hz"):
        Audio(sounds).setup()
    for channel, gain in ((None, 1), (1, 1.5)):
        data = Audio(sounds, sample_rate=8000, channel=channel, validation=["bob_*"])
        [(name, x)] = data.held_out()
        assert name == "bob_1.FLAC" and data.describe()["sample_rate"] == 8000
        np.testing.assert_allclose(x[100:-100], gain * tone(8000)[100:-100], atol=1e-3)


@pytest.mark.filterwarnings("default:skipping", "ignore:no step bettered")
def test_the_audio_config_trains_past_a_broken_file(sounds, train, capsys):
    Path(sounds, "broken.wav").write_text("no sound")
    result = train("audio", f"--data.path={sounds}", "--data.sample_rate=8000", *SHORT)
    assert "skipping broken.wav" in capsys.readouterr().err
    assert isinstance(tsb.load(result), tsb.CosineBank)
    assert tsb.card(result)["data"]["sample_rate"] == 8000


@pytest.mark.filterwarnings("ignore:no step bettered")
def test_the_table_config_trains_on_one_column(train):
    rows = [f"{n / 360:.4f};{x / 100}".replace(".", ",") for n, x in enumerate(pywt.data.ecg())]
    Path("ecg.csv").write_text("\n".join(["Zeit;EKG", *rows]))
    card = tsb.card(train("table", "--data.path=ecg.csv", *SHORT))
    assert card["data"]["validation"] == ["ecg.csv:EKG[819:1024]"]


def test_a_folder_skips_prose_but_stops_at_a_doubt():
    Path("README.txt").write_text("Two leads.")
    Path("a.csv").write_text("I,II\n3,1\n1,5\n2,2\n")
    with pytest.warns(UserWarning, match="skipping README.txt"):
        assert [item.name for item in Tables(".").items()] == ["a.csv:I", "a.csv:II"]
    Path("README.txt").write_text("3,5\n1,25\n2,7\n")
    with pytest.raises(ValueError, match="two columns or one number"):
        Tables(".").setup()
