import fc from "fast-check"
import { expect, it } from "vitest"
import { LinkedSet } from "../../src/engines/linkedSet.js"

it("a linked set keeps the members and the order that a Set would, when adding again moves a member to the end", () => {
  const steps = fc.array(fc.tuple(fc.boolean(), fc.nat(4)), { maxLength: 40 })
  const agrees = fc.property(steps, (steps) => {
    const members = [0, 1, 2, 3, 4].map((id) => ({ id, older: undefined, newer: undefined }))
    const linked = new LinkedSet()
    const model = new Set()
    for (const [adds, id] of steps) {
      model.delete(id)
      if (adds) model.add(id)
      if (adds) linked.add(members[id])
      else linked.delete(members[id])
      expect(linked.toArray().map(({ id }) => id)).toEqual([...model])
      expect(linked.oldest?.id).toBe([...model][0])
    }
  })
  fc.assert(agrees, { seed: 1 })
})
