//! The machinery behind [`crate::keys`].

use crate::keys::SECTIONS;

/// A setting whose value is read as `T`: an `Option` if the key has no default.
#[derive(Debug)]
pub struct Key<T> {
    pub(crate) spec: Spec,
    pub(crate) parse: fn(&str) -> Option<T>,
}

impl<T> Key<T> {
    /// The name that operators write, such as `spark.executor.memory`.
    pub const fn name(&self) -> &'static str {
        self.spec.name
    }
}

/// Everything about a key that does not depend on its type.
#[derive(Debug)]
pub(crate) struct Spec {
    pub(crate) name: &'static str,
    pub(crate) alias: Option<&'static str>,
    pub(crate) variable: Option<&'static str>,
    pub(crate) default: Option<&'static str>,
    pub(crate) accepted: &'static str,
    pub(crate) is_valid: fn(&str) -> bool,
    #[cfg(test)]
    pub(crate) format: &'static str,
    #[cfg(test)]
    pub(crate) doc: &'static str,
}

/// The keys under one heading of the reference page.
pub(crate) struct Section {
    #[cfg(test)]
    pub(crate) title: &'static str,
    pub(crate) specs: &'static [Spec],
}

pub(crate) fn specs() -> impl Iterator<Item = &'static Spec> {
    SECTIONS.iter().flat_map(|section| section.specs)
}

pub(crate) fn find(name: &str) -> Option<&'static Spec> {
    specs().find(|spec| spec.name == name || spec.alias == Some(name))
}

/// Declares each key's constant, and lists them all in `SECTIONS`.
macro_rules! registry {
    ($($title:literal {$(
        $(#[doc = $doc:literal])+
        $id:ident: $type:ty = $name:literal, $format:ident
            $(, default $default:literal)? $(, env $variable:literal)? $(, alias $alias:literal)?;
    )+})+) => {
        $($(
            $(#[doc = $doc])+
            pub const $id: $crate::Key<$type> = $crate::Key {
                spec: $crate::registry::Spec {
                    name: $name,
                    alias: registry!(@optional $($alias)?),
                    variable: registry!(@optional $($variable)?),
                    default: registry!(@optional $($default)?),
                    accepted: $crate::formats::$format.accepted,
                    is_valid: |text| ($crate::formats::$format.parse)(text).is_some(),
                    #[cfg(test)]
                    format: $crate::formats::$format.name,
                    #[cfg(test)]
                    doc: concat!($($doc),+),
                },
                parse: |text| ($crate::formats::$format.parse)(text).map(<$type>::from),
            };
        )+)+

        pub(crate) static SECTIONS: &[$crate::registry::Section] = &[$($crate::registry::Section {
            #[cfg(test)]
            title: $title,
            specs: &[$($id.spec),+],
        }),+];

        #[test]
        fn a_key_has_a_valid_default_or_is_optional() {
            $($(match $id.spec.default {
                Some(default) => assert!(($id.spec.is_valid)(default), $name),
                None => assert!(stringify!($type).starts_with("Option"), $name),
            })+)+
        }
    };
    (@optional) => { None };
    (@optional $text:literal) => { Some($text) };
}
pub(crate) use registry;
