//! The suffix automaton of a query: it reads any text, and knows the longest end of that which the query has.
//!
//! A state stands for the substrings that end at the same places of the query. They are the suffixes of its
//! longest one, down to just above the longest of the state that it links to.

use polyroll::memory::TooLarge;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct State {
    longest: u32,
    link: u32,
    first_edge: u32,
}

#[derive(Clone, Copy)]
struct Edge {
    byte: u8,
    target: u32,
    next: u32,
}

/// A substring of the query. The default is the empty one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Substring {
    pub(super) state: u32,
    pub(super) len: u32,
}

pub(super) struct Automaton {
    /// The first stands for the empty string, and has no link.
    states: Vec<State>,
    edges: Vec<Edge>,
}

impl Automaton {
    pub(super) fn new(query: &[u8]) -> Result<Self, TooLarge> {
        // There are at most two states and three edges for each byte.
        u32::try_from(3 * query.len() + 1).map_err(|_| TooLarge::Record)?;
        let mut all = Self { states: Vec::new(), edges: Vec::new() };
        all.states.try_reserve_exact(2 * query.len() + 1)?;
        all.edges.try_reserve_exact(3 * query.len())?;
        let whole = all.add_state(0, NONE);
        query.iter().fold(whole, |whole, &byte| all.extend(whole, byte));
        Ok(all)
    }

    fn add_state(&mut self, longest: u32, link: u32) -> u32 {
        self.states.push(State { longest, link, first_edge: NONE });
        self.states.len() as u32 - 1
    }

    fn add_edge(&mut self, from: u32, byte: u8, target: u32) {
        let next =
            std::mem::replace(&mut self.states[from as usize].first_edge, self.edges.len() as u32);
        self.edges.push(Edge { byte, target, next });
    }

    /// Returns the index of a state's edge.
    #[inline]
    fn edge(&self, from: u32, byte: u8) -> Option<usize> {
        let mut index = self.states.get(from as usize)?.first_edge as usize;
        while self.edges.get(index)?.byte != byte {
            index = self.edges[index].next as usize;
        }
        Some(index)
    }

    /// Takes the state of the `whole` query so far, and returns that with one more byte.
    fn extend(&mut self, whole: u32, byte: u8) -> u32 {
        let (new, mut from) = (self.add_state(self.longest(whole) + 1, 0), whole);
        while from != NONE && self.edge(from, byte).is_none() {
            self.add_edge(from, byte, new);
            from = self.states[from as usize].link;
        }
        let Some(old) = self.edge(from, byte).map(|edge| self.edges[edge].target) else {
            return new;
        };
        let mut link = old;
        if self.longest(old) > self.longest(from) + 1 {
            // Only the shorter substrings of that state end at the new place too, so it is split.
            link = self.add_state(self.longest(from) + 1, self.states[old as usize].link);
            let mut index = self.states[old as usize].first_edge;
            while let Some(&Edge { byte, target, next }) = self.edges.get(index as usize) {
                self.add_edge(link, byte, target);
                index = next;
            }
            while let Some(edge) = self.edge(from, byte).filter(|&it| self.edges[it].target == old)
            {
                self.edges[edge].target = link;
                from = self.states[from as usize].link;
            }
            self.states[old as usize].link = link;
        }
        self.states[new as usize].link = link;
        new
    }

    pub(super) fn state_count(&self) -> usize {
        self.states.len()
    }

    pub(super) fn longest(&self, state: u32) -> u32 {
        self.states[state as usize].longest
    }

    /// Returns each state but the first with its link, and after that one.
    pub(super) fn links(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> + Clone {
        let mut states = Vec::from_iter(1..self.states.len() as u32);
        states.sort_unstable_by_key(|&state| self.longest(state));
        states.into_iter().map(|state| (state as usize, self.states[state as usize].link as usize))
    }

    /// Returns the longest suffix of a substring and one more byte that is a substring too.
    #[inline]
    pub(super) fn step(&self, Substring { mut state, mut len }: Substring, byte: u8) -> Substring {
        loop {
            if let Some(edge) = self.edge(state, byte) {
                return Substring { state: self.edges[edge].target, len: len + 1 };
            } else if state == 0 {
                return Substring::default();
            }
            state = self.states[state as usize].link;
            len = self.longest(state);
        }
    }

    /// Returns the suffix of a substring that has `len` bytes, which are at least one.
    pub(super) fn suffix(&self, Substring { mut state, .. }: Substring, len: u32) -> Substring {
        while self.longest(self.states[state as usize].link) >= len {
            state = self.states[state as usize].link;
        }
        Substring { state, len }
    }
}
