"""Sends a timed burst on both channels of a Lime, and prints the delay of each in samples."""

import array

import SoapySDR

RATE = 1e6
LEVELS = (0.5, -0.5)
RX, TX = SoapySDR.SOAPY_SDR_RX, SoapySDR.SOAPY_SDR_TX


def addresses(buffers: "list[array.array[float]]") -> list[int]:
    return [buffer.buffer_info()[0] for buffer in buffers]


radio = SoapySDR.Device("driver=lime")
for direction, antenna in ((RX, "LNAH"), (TX, "BAND2")):
    for channel in (0, 1):
        radio.setSampleRate(direction, channel, RATE)
        radio.setAntenna(direction, channel, antenna)
        radio.setFrequency(direction, channel, 2.45e9)
rx, tx = (radio.setupStream(direction, SoapySDR.SOAPY_SDR_CF32, [0, 1]) for direction in (RX, TX))
radio.activateStream(rx)
radio.activateStream(tx)

stamp_ns = 1_000_000_000
bursts = [array.array("f", [level, 0.0] * 100) for level in LEVELS]
flags = SoapySDR.SOAPY_SDR_HAS_TIME | SoapySDR.SOAPY_SDR_END_BURST
assert radio.writeStream(tx, addresses(bursts), 100, flags, stamp_ns).ret == 100

heard = [array.array("f", [0.0, 0.0] * 510) for _ in LEVELS]
delays: dict[int, int] = {}
while len(delays) < 2:
    read = radio.readStream(rx, addresses(heard), 510, timeoutUs=2_000_000)
    assert read.ret > 0 and read.timeNs < 2 * stamp_ns, read
    for channel, level in enumerate(LEVELS):
        for index, value in enumerate(heard[channel][: 2 * read.ret : 2]):
            if value / level > 0.25:
                delays.setdefault(channel, index + round((read.timeNs - stamp_ns) * RATE / 1e9))
for stream in (tx, rx):
    radio.deactivateStream(stream)
    radio.closeStream(stream)
print([delays[0], delays[1]])
