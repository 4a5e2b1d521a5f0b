//! The type of a line and of a word.

mod repr;
mod scan;
mod split;
mod traits;

use repr::Repr;
pub use split::IntoSplit;

/// An immutable string that holds up to 23 bytes without allocating. It dereferences to [`str`].
///
/// Lines of text files have this type. Using it for words and other short keys too is what makes a job
/// fast: they are copied, compared and sorted as three machine words.
///
/// ```
/// use firesteel::Text;
///
/// let line = Text::from("GET /index.html 200");
/// assert!(line.starts_with("GET"));
/// assert_eq!(line.into_split(' ').collect::<Vec<Text>>(), ["GET", "/index.html", "200"]);
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Text(Repr);

impl Text {
    /// The text as a string slice.
    #[inline]
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// Splits like [`str::split`], but owns the line and yields owned pieces, so that it can be returned from
    /// a closure: `lines.flat_map(|line| line.into_split(' '))`.
    #[inline]
    pub fn into_split(self, separator: char) -> IntoSplit {
        IntoSplit::new(self, separator)
    }

    /// Splits a line into exactly `N` fields. Any other number is an error that shows the line.
    ///
    /// ```
    /// let line = firesteel::Text::from("7 F 172");
    /// let [_id, gender, height] = line.fields(' ')?;
    /// assert_eq!((gender, height.parse::<u32>()?), ("F", 172));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[inline(always)]
    pub fn fields<const N: usize>(&self, separator: char) -> crate::Result<[&str; N]> {
        match self.0.short_fields(separator) {
            Some(fields) => Ok(fields),
            None => split::fields(self, separator),
        }
    }

    /// Adds each line that ends in LF, and gives what follows the last.
    #[inline(always)]
    pub(crate) fn push_lines<'a>(text: &'a str, lines: &mut Vec<Self>) -> &'a str {
        Repr::for_each_line(text, |line| lines.push(Self(line)))
    }

    /// `whole[start..end]`, faster than `from` where `whole` is long.
    #[inline(always)]
    pub(crate) fn slice_of(whole: &str, start: usize, end: usize) -> Self {
        Self(Repr::slice_of(whole, start, end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_string(random: &mut fastrand::Rng) -> String {
        let alphabet = ['a', 'b', 'c', 'd', '\0', ' ', '!', 'é', '語', '\u{7f}'];
        let letters = random.usize(1..=alphabet.len());
        (0..random.usize(..90)).map(|_| alphabet[random.usize(..letters)]).collect()
    }

    #[test]
    fn it_behaves_as_str_does() {
        assert_eq!(size_of::<Text>(), 24);
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let (a, b) = (random_string(&mut random), random_string(&mut random));
            let (text_a, text_b) = (Text::from(a.as_str()), Text::from(b.clone()));
            assert_eq!((text_a.as_str(), text_b.as_str()), (&*a, &*b));
            assert_eq!((text_a.cmp(&text_b), text_a == text_b), (a.cmp(&b), a == b), "{a:?} {b:?}");

            let end = a.floor_char_boundary(random.usize(..=a.len()));
            let start = a.floor_char_boundary(random.usize(..=end));
            assert_eq!(Text::slice_of(&a, start, end), Text::from(&a[start..end]));

            let (text, mut lines) = (a.replace('!', "\n"), Vec::new());
            let rest = Text::push_lines(&text, &mut lines).into();
            assert!(lines.into_iter().chain([rest]).eq(text.split('\n').map(Text::from)), "{text:?}");

            for separator in [' ', '\0', 'é', '\u{17}'] {
                let expected: Vec<Text> = a.split(separator).map(Text::from).collect();
                assert_eq!(text_a.clone().into_split(separator).collect::<Vec<_>>(), expected, "{a:?}");
                let fields = text_a.fields::<3>(separator).ok().map(|fields| fields.map(Text::from).to_vec());
                assert_eq!(fields, Some(expected).filter(|pieces| pieces.len() == 3), "{a:?}");
            }
        }
    }
}
