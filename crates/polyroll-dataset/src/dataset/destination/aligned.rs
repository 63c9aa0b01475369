//! Files whose lines belong together, as a text and its translation do, must lose the same lines.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::dataset::{Dataset, Manifest};
use crate::format::Format;
use crate::io::without_compression;
use crate::runtime::{Error, Flag, Side, message};

/// The codes of ISO 639-1.
const TWO_LETTERS: &str = "aa ab ae af ak am an ar as av ay az ba be bg bh bi bm bn bo br bs ca ce ch \
    co cr cs cu cv cy da de dv dz ee el en eo es et eu fa ff fi fj fo fr fy ga gd gl gn gu gv ha he hi \
    ho hr ht hu hy hz ia id ie ig ii ik io is it iu ja jv ka kg ki kj kk kl km kn ko kr ks ku kv kw ky \
    la lb lg li ln lo lt lu lv mg mh mi mk ml mn mr ms mt my na nb nd ne ng nl nn no nr nv ny oc oj om \
    or os pa pi pl ps pt qu rm rn ro ru rw sa sc sd se sg si sk sl sm sn so sq sr ss st su sv sw ta te \
    tg th ti tk tl tn to tr ts tt tw ty ug uk ur uz ve vi vo wa wo xh yi yo za zh zu";

/// The common ones of ISO 639-3, nearly all of whose codes, `txt` and `log` too, name some language.
/// Last come the extensions that stand for a pair's two languages.
const LONGER: &str = "afr amh ara arb aze bel ben bod bos bul cat ceb ces ckb cmn cym dan deu ell eng \
    epo est eus fas fil fin fra gla gle glg guj hau heb hin hrv hun hye ibo ind isl ita jav jpn kan kat \
    kaz khm kin kir kor kur lao lat lav lit ltz lug mal mar mkd mlg mlt mon mri msa mya nep nld nno nob \
    nor oci ori pan pes pol por pus ron rus sin slk slv sna snd som spa sqi srp sun swa swe swh tam tat \
    tel tgk tgl tha tir tuk tur uig ukr urd uzb vie wol xho yid yor yue zho zsm zul \
    src tgt trg source target";

/// Returns whether an extension names a language: `de`, `deu`, `pt-BR`, `en_XX` or `ace_Latn`.
fn is_language(extension: &str) -> bool {
    let (code, more) = extension.split_once(['-', '_']).unwrap_or((extension, ""));
    let is_word = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let has_script = code.len() == 3 && more.len() == 4 && more.starts_with(char::is_uppercase);
    let is_known =
        TWO_LETTERS.split(' ').chain(LONGER.split(' ')).any(|it| it.eq_ignore_ascii_case(code));
    is_word(code) && is_word(more) && more.len() <= 4 && (is_known || has_script)
}

impl Dataset<'_> {
    /// Returns the sets of our files whose lines belong together: those of one directory that differ
    /// only in a language as their extension, and have equally many lines.
    pub fn aligned_files(&self, manifests: &[Manifest]) -> Vec<Vec<usize>> {
        let mut sets = BTreeMap::<_, Vec<usize>>::new();
        for file in self.of(Side::Ours).filter(|&it| manifests[it].layout.format == Format::Lines) {
            let path = Path::new(OsStr::from_bytes(without_compression(
                self.path(file).as_os_str().as_bytes(),
            )));
            if path.extension().and_then(OsStr::to_str).is_some_and(is_language) {
                // One directory has many spellings. That of a member cannot be resolved.
                let directory = Path::new(".").join(path.parent().unwrap_or(path));
                let directory = directory.canonicalize().unwrap_or(directory);
                sets.entry((directory, path.file_stem(), manifests[file].records))
                    .or_default()
                    .push(file);
            }
        }
        sets.into_values().filter(|set| set.len() > 1).collect()
    }

    /// Fails unless the files of each of these sets lose the same lines, which `dropped` gives.
    pub fn check_alignment(
        &self,
        sets: &[Vec<usize>],
        mut dropped: impl FnMut(usize) -> Result<Vec<u64>, Error>,
    ) -> Result<(), Error> {
        for set in sets {
            let first = dropped(set[0])?;
            for &other in &set[1..] {
                if dropped(other)? != first {
                    let [a, b] = [set[0], other].map(|file| self.name(file));
                    let cause = format!(
                        "{a} and {b} seem to be translations line by line, and would lose different \
                         lines. To clean them as pairs, make one TSV with `paste {a} {b} > pairs.tsv` \
                         and read it with "
                    );
                    let rest = " 2. Separate runs clean them separately";
                    return Err(Error::usage(message![
                        cause,
                        Flag::Field,
                        " 1 ",
                        Flag::Field,
                        rest
                    ]));
                }
            }
        }
        Ok(())
    }
}
