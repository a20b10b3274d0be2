//! Port 49152: discovery, registers and the EEPROMs.

use super::{N210, bytes, words};

const PROTOCOL: u32 = 12;
const SETTINGS: u32 = 0x7000;
const READBACK: u32 = 0x5C00;

impl N210 {
    pub(super) fn answer_firmware(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let mut reply = request.to_vec();
        reply.resize(36, 0);
        let [_, id, _, address, data, ..] = words(&reply)[..] else { return None };
        let mut answer = (id as u8).to_ascii_uppercase();
        match id as u8 {
            b'a' => reply[12..16].copy_from_slice(&[127, 0, 0, 1]),
            b'r' => {
                let value = self.access(reply[20], address, data);
                reply[16..20].copy_from_slice(&value.to_be_bytes());
            }
            b'h' => self.eeprom_offset = reply[14],
            b'i' => {
                let (eeprom, count) = (self.eeprom(reply[12]), usize::from(reply[13]).min(20));
                for byte in &mut reply[14..][..count] {
                    *byte = eeprom[usize::from(self.eeprom_offset)];
                    self.eeprom_offset = self.eeprom_offset.wrapping_add(1);
                }
            }
            // The echo is among these. If it were answered, UHD would search for the frame size
            // against a 20 ms timeout, and on a busy host find a tiny one.
            _ => answer = b' ',
        }
        reply[..8].copy_from_slice(&bytes(&[PROTOCOL, answer.into()]));
        Some(reply)
    }

    fn access(&mut self, action: u8, address: u32, data: u32) -> u32 {
        let index = |base: u32| (address.wrapping_sub(base) / 4) as usize;
        match action {
            1 | 2 => return self.read_back(index(READBACK)),
            3 | 4 if index(SETTINGS) < self.settings.len() => self.set(index(SETTINGS), data),
            5 => return self.firmware_registers[address as usize % 8],
            6 => self.firmware_registers[address as usize % 8] = data,
            _ => {}
        }
        0
    }

    fn eeprom(&self, device: u8) -> [u8; 256] {
        let mut content = [0xFF; 256];
        match device {
            0x50 => {
                // An N210 r4, its addresses, no GPSDO, a serial number and no name.
                content[..8].copy_from_slice(&[0x11, 0x0A, 2, 0, 0, 0, 0, 1]);
                content[0x0C..0x10].copy_from_slice(&[127, 0, 0, 1]);
                content[0x17..0x22].copy_from_slice(b"\0F00D210\0\0\0");
            }
            0x54 | 0x55 if self.has_daughterboard => {
                // The SBX's transmit half is 0x55 and sits at 0x54; its receive half the other way.
                let id = device ^ 1;
                content[..32].fill(0);
                (content[0], content[1]) = (0xDB, id);
                content[31] = id.wrapping_add(0xDB).wrapping_neg();
            }
            _ => {}
        }
        content
    }
}
