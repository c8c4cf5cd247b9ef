//! Where a flush goes: to a file, or into a modelled delay.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Nanos;

/// The file is zero-filled ahead in steps of this size, as a database's log is, so that a flush
/// seldom has to write the file's length too.
const EXTENT_BYTES: u64 = 1 << 20;

pub(crate) enum Device {
    /// Sleeps this long, and keeps nothing.
    Modelled(Nanos),
    File(File),
}

impl Device {
    pub(crate) fn create(path: &Path) -> io::Result<Self> {
        let file = File::create_new(path)?;
        file.write_all_at(&vec![0; EXTENT_BYTES as usize], 0)?;
        file.sync_all()?;
        // Without its name, the file would not survive a loss of power.
        path.parent().map_or(Ok(()), |folder| File::open(folder.join("."))?.sync_all())?;
        Ok(Self::File(file))
    }

    /// Makes `bytes` durable at `offset`, which is where the last flush ended.
    pub(super) fn flush<P: Platform>(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        match self {
            Self::Modelled(span) => {
                P::sleep(*span);
                Ok(())
            }
            Self::File(file) => {
                file.write_all_at(bytes, offset)?;
                let end = offset + bytes.len() as u64;
                if end / EXTENT_BYTES > offset / EXTENT_BYTES {
                    file.write_all_at(&vec![0; (EXTENT_BYTES - end % EXTENT_BYTES) as usize], end)?;
                }
                file.sync_data()
            }
        }
    }
}
