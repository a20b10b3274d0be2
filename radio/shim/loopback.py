"""Sends one timed burst through the mock module, and checks that it returns after the X3xx delay."""

import array

import SoapySDR
from SoapySDR import (
    SOAPY_SDR_CF32,
    SOAPY_SDR_END_BURST,
    SOAPY_SDR_HAS_TIME,
    SOAPY_SDR_RX,
    SOAPY_SDR_TX,
)

RATE = 2e6

radio = SoapySDR.Device("driver=freshair_mock,profile=x300,clock=virtual")
for direction in (SOAPY_SDR_RX, SOAPY_SDR_TX):
    radio.setSampleRate(direction, 0, RATE)
rx, tx = (
    radio.setupStream(direction, SOAPY_SDR_CF32) for direction in (SOAPY_SDR_RX, SOAPY_SDR_TX)
)
# SoapySDRServer reads before it activates.
early = array.array("f", [0.0, 0.0])
assert (
    radio.readStream(rx, [early.buffer_info()[0]], 1, timeoutUs=1000).ret
    == SoapySDR.SOAPY_SDR_TIMEOUT
)
radio.activateStream(rx)
radio.activateStream(tx)

stamp_ns = radio.getHardwareTime() + 2_000_000
burst = array.array("f", [0.5, 0.0] * 100)
flags = SOAPY_SDR_HAS_TIME | SOAPY_SDR_END_BURST
assert radio.writeStream(tx, [burst.buffer_info()[0]], 100, flags, stamp_ns).ret == 100

heard = array.array("f", [0.0, 0.0] * 8000)
read = radio.readStream(rx, [heard.buffer_info()[0]], 8000)
assert read.ret == 8000, read
loud = [index for index, value in enumerate(heard[::2]) if value > 0.25]
delay = loud[0] - round((stamp_ns - read.timeNs) * RATE / 1e9)
assert (len(loud), delay) == (100, 45), (len(loud), delay)
assert radio.readStreamStatus(tx, 0).flags == SOAPY_SDR_END_BURST
print(f"the burst came back after {delay} samples")
