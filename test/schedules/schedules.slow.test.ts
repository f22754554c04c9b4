// SEED and RUNS choose the schedules; `npm run test:schedules` runs many more of them.
import { afterAll, beforeAll, expect, it } from "#test/effect"
import { vi } from "vitest"
import { brokenIn, describeHistory, isJudgedInFull } from "./promises.js"
import { simulate } from "./simulation.js"

const first = Number(process.env.SEED ?? 1)
const runs = Number(process.env.RUNS ?? 300)

beforeAll(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] }))
afterAll(() => void vi.useRealTimers())

it("keeps the promises under any schedule of browsers and nodes", { timeout: runs * 500 }, async () => {
  let judgedInFull = 0
  for (let seed = first; seed < first + runs; seed++) {
    const world = await simulate(seed)
    expect(brokenIn(world), `SEED=${seed} RUNS=1\n${describeHistory(world)}\n`).toEqual([])
    if (isJudgedInFull(world)) judgedInFull++
  }
  // Otherwise the excuses for unsafe schedules could grow until nothing was checked.
  expect(judgedInFull).toBeGreaterThanOrEqual(Math.floor(runs * 0.5) - 5)
})

it("would notice a store that forgets a rotation at once, as release 1 did", async () => {
  const forgetful = (driver) => ({
    ...driver,
    replace: (id, expected, record) =>
      record.ttl <= 300_000 ? driver.remove(id, expected) : driver.replace(id, expected, record)
  })
  const broken = []
  for (let seed = 1; seed <= 400 && broken.length < 3; seed++) broken.push(...brokenIn(await simulate(seed, forgetful)))
  expect(broken.length).toBeGreaterThanOrEqual(3)
})
