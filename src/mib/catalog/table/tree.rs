//! The tree of OIDs, so that each arc is stored once.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::model::Oid;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NodeId(u32);

pub struct Tree {
    nodes: Vec<TreeNode>,
    children: HashMap<(NodeId, u32), NodeId>,
}

struct TreeNode {
    parent: NodeId,
    arc: u32,
    entry: Option<u32>,
}

impl Default for Tree {
    fn default() -> Self {
        let root = TreeNode {
            parent: Self::ROOT,
            arc: 0,
            entry: None,
        };
        Self {
            nodes: vec![root],
            children: HashMap::default(),
        }
    }
}

impl Tree {
    pub const ROOT: NodeId = NodeId(0);

    pub fn reserve(&mut self, nodes: usize) {
        self.nodes.reserve(nodes);
        self.children.reserve(nodes);
    }

    /// The child of `parent`, made if need be.
    pub fn grow(&mut self, parent: NodeId, arc: u32) -> NodeId {
        *self.children.entry((parent, arc)).or_insert_with(|| {
            self.nodes.push(TreeNode {
                parent,
                arc,
                entry: None,
            });
            NodeId(self.nodes.len() as u32 - 1)
        })
    }

    /// The node of each prefix of `oid`, as far as the tree goes.
    pub fn path(&self, oid: &[u32]) -> impl Iterator<Item = NodeId> {
        oid.iter().scan(Self::ROOT, |node, arc| {
            *node = *self.children.get(&(*node, *arc))?;
            Some(*node)
        })
    }

    pub fn find(&self, oid: &[u32]) -> Option<NodeId> {
        self.path(oid).nth(oid.len().checked_sub(1)?)
    }

    pub fn oid(&self, mut node: NodeId) -> Oid {
        let mut upwards = SmallVec::<[u32; 32]>::new();
        while node != Self::ROOT {
            upwards.push(self.node(node).arc);
            node = self.parent(node);
        }
        upwards.into_iter().rev().collect()
    }

    pub fn parent(&self, node: NodeId) -> NodeId {
        self.node(node).parent
    }

    /// The position of the node's preferred definition.
    pub fn entry(&self, node: NodeId) -> Option<u32> {
        self.node(node).entry
    }

    pub fn set_entry(&mut self, node: NodeId, position: u32) {
        self.nodes[node.0 as usize].entry = Some(position);
    }

    fn node(&self, node: NodeId) -> &TreeNode {
        &self.nodes[node.0 as usize]
    }
}
