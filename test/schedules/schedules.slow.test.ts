// SEED and RUNS choose the schedules; `npm run test:schedules` runs many more of them.
import { afterAll, beforeAll, expect, it } from "#test/effect"
import { vi } from "vitest"
import { describeHistory, judge } from "./promises.js"
import { simulate } from "./simulation.js"

const first = Number(process.env.SEED ?? 1)
const runs = Number(process.env.RUNS ?? 300)

beforeAll(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] }))
afterAll(() => void vi.useRealTimers())

it("keeps the promises on any site, under any schedule of browsers and nodes", { timeout: runs * 1000 }, async () => {
  const total = { checked: 0, excused: 0, seedsExcused: 0 }
  for (let seed = first; seed < first + runs; seed++) {
    const world = await simulate(seed)
    const { broken, checked, excused } = judge(world)
    expect(broken, `SEED=${seed} RUNS=1\n${describeHistory(world)}\n`).toEqual([])
    total.checked += checked
    total.excused += excused
    total.seedsExcused += Math.sign(excused)
  }
  console.log(`${runs} seeds: ${JSON.stringify(total)}`)
  // Otherwise the excuses for unsafe schedules could grow until nothing was checked.
  expect(total.seedsExcused).toBeLessThanOrEqual(runs * 0.25 + 5)
  expect(total.checked).toBeGreaterThanOrEqual(runs - 5)
})

it("would notice a store that forgets a rotation at once, as release 1 did", async () => {
  const forgetful = (driver) => ({
    ...driver,
    replace: (id, expected, record) =>
      record.ttl <= 300_000 ? driver.remove(id, expected) : driver.replace(id, expected, record)
  })
  const broken = []
  for (let seed = 1; seed <= 400 && broken.length < 3; seed++)
    broken.push(...judge(await simulate(seed, forgetful)).broken)
  expect(broken.length).toBeGreaterThanOrEqual(3)
})
