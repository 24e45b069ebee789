export { csvMaterialization, gcsCsvMaterialization } from "./connector.js"
