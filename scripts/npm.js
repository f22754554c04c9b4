import { spawn } from "node:child_process"
import { once } from "node:events"

/** Runs the npm that started this script, in a folder of the repository, and says whether it succeeded. */
export const npm = async (cwd, args, env = {}) => {
  const options = { cwd, env: { ...process.env, ...env }, stdio: "inherit" }
  const child = spawn(process.execPath, [process.env.npm_execpath, ...args], options)

  // A signal that is sent to this process alone must still stop the child, or a server would be left running.
  let stopped = false
  const stop = (signal) => {
    stopped = true
    child.kill(signal)
  }
  process.on("SIGINT", stop).on("SIGTERM", stop)
  const [status] = await once(child, "exit")
  process.off("SIGINT", stop).off("SIGTERM", stop)

  if (stopped) process.exit(status ?? 1)
  return status === 0
}
