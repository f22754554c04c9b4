import { expect, it } from "vitest"
import { makeMemo } from "../../src/format/memo.js"

it("keeps what is in use, and no more than its bounds", () => {
  const [memo, texts] = [makeMemo(), Array.from({ length: 10_000 }, (_, i) => `text ${i}`)]
  memo.set("in use", 1, 10)
  for (const text of texts) {
    memo.set(text, text, 10)
    expect(memo.get("in use")).toBe(1)
  }
  memo.set("large", 1, 1025)
  expect([memo.get(texts.at(-2000)), memo.get(texts.at(-4097)), memo.get("large")]).toEqual([
    texts.at(-2000),
    undefined,
    undefined
  ])
})
