//! A map that forgets what has not been used lately, for tables keyed by what senders choose.

use std::{borrow::Borrow, hash::Hash};

use foldhash::HashMap;

/// Two generations: when the young one is full the old one is dropped whole. That bounds the map at
/// twice `generation` with none of an LRU list's upkeep on each hit.
#[derive(Debug)]
pub struct Recent<K, V> {
    young: HashMap<K, (V, usize)>,
    old: HashMap<K, (V, usize)>,
    young_weight: usize,
    generation: usize,
}

impl<K: Hash + Eq, V> Recent<K, V> {
    pub fn new(generation: usize) -> Self {
        Self {
            young: HashMap::default(),
            old: HashMap::default(),
            young_weight: 0,
            generation,
        }
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.insert_weighing(key, value, 1);
    }

    pub fn insert_weighing(&mut self, key: K, value: V, weight: usize) {
        self.remove(&key);
        if self.young_weight + weight > self.generation {
            self.old = std::mem::take(&mut self.young);
            self.young_weight = 0;
        }
        self.young_weight += weight;
        self.young.insert(key, (value, weight));
    }

    /// Runs `with` on the value, which counts as a use.
    pub fn visit<Q, R>(&mut self, key: &Q, with: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        if let Some((value, _)) = self.young.get_mut(key) {
            return Some(with(value));
        }
        let (key, (mut value, weight)) = self.old.remove_entry(key)?;
        let result = with(&mut value);
        self.insert_weighing(key, value, weight);
        Some(result)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let young = self
            .young
            .remove(key)
            .inspect(|(_, weight)| self.young_weight -= weight);
        young
            .or_else(|| self.old.remove(key))
            .map(|(value, _)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.young
            .iter()
            .chain(&self.old)
            .map(|(key, (value, _))| (key, value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stays_bounded_and_keeps_what_is_in_use() {
        let mut recent = Recent::new(4);
        recent.insert(0, "busy");
        for key in 1..100 {
            recent.insert(key, "once");
            assert_eq!(recent.visit(&0, |value| *value), Some("busy"));
            assert!(recent.iter().count() <= 8);
        }
        assert_eq!(recent.remove(&1), None);
        assert_eq!(recent.remove(&99), Some("once"));
    }
}
