import { pageUser } from "../../../shared/account.ts"
import { sessions } from "../../sessions.server.ts"

export const load = async () => ({ name: await sessions.run(pageUser) })
