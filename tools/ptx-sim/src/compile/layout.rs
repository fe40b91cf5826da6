//! Orders blocks so that a warp that always runs its lowest block first reconverges as early as it can.
//!
//! Every block follows its predecessors, and each loop is contiguous and ends in a block that holds its only backward
//! jump. So lanes wait for each other where paths join, at the end of each iteration, and after a loop.

use super::draft::{DraftBlock, predecessors};

/// Also drops unreachable blocks. Block 0 stays the entry.
pub(super) fn arrange(blocks: Vec<DraftBlock>) -> Vec<DraftBlock> {
    let order = reverse_postorder(&blocks);
    let mut blocks = reorder(blocks, &order);
    let predecessors = predecessors(&blocks);

    // A block's key is the headers of the loops around it, outermost first, and then the block itself.
    let mut keys = vec![Vec::new(); blocks.len()];
    for header in 0..predecessors.len() {
        let sources: Vec<_> =
            predecessors[header].iter().copied().filter(|&source| source >= header).collect();
        if !sources.is_empty() {
            let mut body = sources.clone();
            while let Some(block) = body.pop() {
                if block > header && keys[block].last() != Some(&header) {
                    keys[block].push(header);
                    body.extend(&predecessors[block]);
                }
            }
            let latch = blocks.len();
            for source in sources {
                blocks[source]
                    .successors
                    .iter_mut()
                    .filter(|to| **to == header)
                    .for_each(|to| *to = latch);
            }
            blocks.push(DraftBlock { successors: vec![header], ..DraftBlock::new() });
            keys.push([&keys[header][..], &[header, usize::MAX]].concat());
        }
        keys[header].push(header);
    }

    let mut order: Vec<_> = (0..blocks.len()).collect();
    order.sort_by_key(|&block| &keys[block]);
    reorder(blocks, &order)
}

fn reverse_postorder(blocks: &[DraftBlock]) -> Vec<usize> {
    let mut seen = vec![false; blocks.len()];
    seen[0] = true;
    let (mut order, mut path) = (Vec::new(), vec![0]);
    while let Some(&block) = path.last() {
        match blocks[block].successors.iter().rfind(|&&successor| !seen[successor]) {
            Some(&successor) => {
                seen[successor] = true;
                path.push(successor);
            }
            None => order.extend(path.pop()),
        }
    }
    order.reverse();
    order
}

fn reorder(mut blocks: Vec<DraftBlock>, order: &[usize]) -> Vec<DraftBlock> {
    let mut position = vec![0; blocks.len()];
    for (new, &old) in order.iter().enumerate() {
        position[old] = new;
    }
    let moved = order.iter().map(|&old| {
        let mut block = std::mem::replace(&mut blocks[old], DraftBlock::new());
        block.successors.iter_mut().for_each(|successor| *successor = position[*successor]);
        block
    });
    moved.collect()
}
