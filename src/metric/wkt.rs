//! The nested nodes of a coordinate system in well-known text, of either version.

/// Real systems nest about 8 deep.
const MAX_DEPTH: usize = 32;

/// `KEYWORD[value, ..., child, ...]`
#[derive(Default)]
pub(super) struct WktNode<'a> {
    keyword: &'a str,
    /// The texts, numbers and bare words, in their order.
    pub values: Vec<&'a str>,
    children: Vec<WktNode<'a>>,
}

impl<'a> WktNode<'a> {
    /// A node without a keyword that holds the text's nodes, of which ESRI writes two side by side.
    /// Brackets that a cut text leaves open are closed.
    pub fn parse(mut text: &'a str) -> Self {
        Self::parse_content("", &mut text, 0)
    }

    fn parse_content(keyword: &'a str, rest: &mut &'a str, depth: usize) -> Self {
        let mut node = Self { keyword, ..Self::default() };
        while let Some(at) = rest.find(['[', '(', ']', ')', ',', '"']).filter(|_| depth < MAX_DEPTH)
        {
            let (word, mark) = (rest[..at].trim(), rest.as_bytes()[at]);
            *rest = &rest[at + 1..];
            match mark {
                b'[' | b'(' => node.children.push(Self::parse_content(word, rest, depth + 1)),
                b'"' => {
                    let (quoted, after) = rest.split_once('"').unwrap_or((rest, ""));
                    node.values.push(quoted);
                    *rest = after;
                }
                _ => {
                    node.values.extend(Some(word).filter(|word| !word.is_empty()));
                    if mark != b',' {
                        break;
                    }
                }
            }
        }
        node
    }

    pub fn is(&self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(self.keyword))
    }

    pub fn children(&self, keywords: &[&str]) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| child.is(keywords))
    }

    /// The first such node at any depth. The target of a datum shift is not the points' system.
    pub fn find(&self, keywords: &[&str]) -> Option<&Self> {
        let mut own = self.children.iter().filter(|child| !child.is(&["TARGETCRS"]));
        own.find_map(|child| if child.is(keywords) { Some(child) } else { child.find(keywords) })
    }

    /// Whether the value at this index is this word, in any letter case.
    pub fn has_value(&self, index: usize, word: &str) -> bool {
        self.values.get(index).is_some_and(|value| value.eq_ignore_ascii_case(word))
    }
}
