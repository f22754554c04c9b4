// Sends writes and logouts to two server processes while faults strike, and checks what was acknowledged.
import { FastCheck as fc } from "#test/effect"
import { expect, onTestFinished } from "vitest"
import { secret } from "./engines.js"
import { startNode } from "./nodes.js"
import { until } from "./servers.js"

const seed = Number(process.env.SEED ?? 1)
export const rounds = Number(process.env.ROUNDS ?? 1)

/** Stops a server when the test ends. */
export const owned = async (starting) => {
  const server = await starting
  onTestFinished(server.stop)
  return server
}

/** `options` are `StoreUrl`'s. Each fault is a pair of functions, which inflict it and repair it. */
export const checkHistory = async (name, options, storeFaults) => {
  const start = () => owned(startNode({ ...options, secret, limits: { timeout: 1 } }))
  const nodes = await Promise.all([start(), start()])
  const dice = fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: 10_000 })
  let rolls = 0
  const roll = (sides) => dice[rolls++ % dice.length] % sides
  const send = (path, jar) => nodes[roll(2)].get(path, new Map(jar)).catch(() => ({ status: "no reply" }))

  const [sessions, slots, statuses] = [[], [], new Map()]
  let [running, sent] = [true, 0]
  const step = async (slot) => {
    const [session, id] = [slots[slot], `w${sent++}`]
    if (session === undefined) {
      const { cookies = [], status } = await send(`/append/${id}`)
      const jar = new Map(cookies.map(({ name, value }) => [name, value]))
      if (status === 200) sessions.push((slots[slot] = { jar, acknowledged: [id], unsure: [] }))
      return status
    }
    if (roll(25) === 0) {
      slots[slot] = undefined
      session.logout = "unsure"
      const { status } = await send("/logout", session.jar)
      if (status === 200) session.logout = "acknowledged"
      return status
    }
    const { status } = await send(`/append/${id}`, session.jar)
    session[status === 200 ? "acknowledged" : "unsure"].push(id)
    return status
  }
  const answers = Array(12).fill(0)
  const workers = answers.map(async (_, worker) => {
    while (running && sent < 200_000 * rounds) {
      const status = await step(worker % 4)
      statuses.set(status, (statuses.get(status) ?? 0) + 1)
      answers[worker]++
    }
  })
  const successes = () => statuses.get(200) ?? 0
  const further = (count, by, from = count()) => until(() => count() >= from + by, "more requests")
  // Each worker is waited for. Otherwise those that a fault spares would end it before the others' requests time out.
  const twoMoreEach = () => Promise.all(answers.map((_, worker) => further(() => answers[worker], 2)))

  const faults = [...storeFaults, ...nodes.map((node) => [node.kill, node.start])]
  try {
    // A fault can miss every request, as when no session is on the node that it strikes. Then it is inflicted again.
    const felt = () => statuses.has(503) && statuses.has("no reply")
    for (let round = 0; round < rounds || (!felt() && round < rounds + 8); round++) {
      for (const [inflict, repair] of fc.sample(fc.shuffledSubarray(faults, { minLength: faults.length }), {
        seed: seed + round,
        numRuns: 1
      })[0]) {
        await further(successes, 100)
        await inflict()
        await twoMoreEach()
        await repair()
      }
    }
    await further(successes, 100)
  } finally {
    running = false
    await Promise.all(workers)
  }

  expect([...statuses.keys()].filter((status) => ![200, 400, 503, "no reply"].includes(status))).toEqual([])
  expect([
    statuses.has(503),
    statuses.has("no reply"),
    sessions.some(({ logout }) => logout === "acknowledged")
  ]).toEqual([true, true, true])
  for (const { acknowledged, jar, logout, unsure } of sessions) {
    const { log } = (await until(async () => [await send("/read", jar)].find(({ status }) => status === 200))).body
    if (logout === "acknowledged") expect(log, "a logout was undone").toBe(undefined)
    if (logout !== undefined && log === undefined) continue
    expect(new Set(log).size, "a write was applied twice").toBe(log.length)
    // Once a logout is under way, a write may rightly have started a new session instead.
    if (logout === undefined)
      expect(
        acknowledged.filter((id) => !log.includes(id)),
        "a write was lost"
      ).toEqual([])
    expect(
      log.filter((id) => !acknowledged.includes(id) && !unsure.includes(id)),
      "a write was invented"
    ).toEqual([])
  }
  console.log(name, `seed ${seed}:`, sessions.length, "sessions,", statuses)
}
