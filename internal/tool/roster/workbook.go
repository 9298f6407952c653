package roster

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

// isZip recognises the container of an .xlsx file.
func isZip(data []byte) bool { return bytes.HasPrefix(data, []byte("PK\x03\x04")) }

const saveAsCSV = `save the sheet as .xlsx or as "CSV UTF-8"`

// readWorkbook reads the first visible sheet that has a header. Cells are taken
// as the spreadsheet shows them, so a password formatted as 00123 keeps its zeros.
func readWorkbook(f *faults, data []byte, limit int64) *Roster {
	sheets, err := loadSheets(data, limit)
	if err != nil {
		f.fail(0, "%v", err)
		return nil
	}
	var chosen *sheet
	var chosenName string
	var allRows []row
	for _, w := range sheets {
		header, found := w.findHeader()
		switch {
		case !found:
			allRows = append(allRows, w.rows[:min(len(w.rows), maxTitleLines)]...)
		case chosen != nil:
			f.warn(0, "only the sheet %q is read; the sheet %q also looks like a list of users", chosenName, w.name)
		default:
			chosenName = w.name
			chosen = newSheet(f, w.rows[header])
			for _, r := range w.rows[header+1:] {
				chosen.readRow(r)
			}
		}
	}
	if chosen == nil {
		missingHeader(f, allRows)
	}
	return value(chosen).roster
}

// A worksheet holds the rows that are not empty.
type worksheet struct {
	name string
	rows []row
}

// findHeader returns the index of the row that names the columns.
func (w worksheet) findHeader() (index int, found bool) {
	best := 0
	for i, r := range w.rows[:min(len(w.rows), maxTitleLines)] {
		known := knownColumns(r.cells)
		if known > best {
			index, best = i, known
		}
		if best > 1 {
			break
		}
	}
	return index, best > 0
}

// loadSheets returns the visible sheets. limit bounds both the unpacked files
// and the cells, which shared strings and far columns could make much larger.
func loadSheets(data []byte, limit int64) (sheets []worksheet, err error) {
	if err := checkArchive(data, limit); err != nil {
		return nil, err
	}
	defer func() {
		if recover() != nil { // the library indexes by numbers that the file gives
			sheets, err = nil, errors.New("the workbook is damaged; "+saveAsCSV)
		}
	}()
	// With both limits equal, nothing is unpacked into temporary files.
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: limit, UnzipXMLSizeLimit: limit})
	if err != nil {
		return nil, fmt.Errorf("the workbook cannot be read (%w); %s", err, saveAsCSV)
	}
	defer book.Close()
	budget := limit
	for _, name := range book.GetSheetList() {
		visible, _ := book.GetSheetVisible(name) // reading the rows reports a bad name
		if !visible {
			continue
		}
		rows, err := loadRows(book, name, &budget)
		if err != nil {
			return nil, fmt.Errorf("the sheet %q cannot be read: %w", name, err)
		}
		sheets = append(sheets, worksheet{name, rows})
	}
	return sheets, nil
}

func checkArchive(data []byte, limit int64) error {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return errors.New("this workbook or archive is damaged or cut short; " + saveAsCSV)
	}
	if !slices.ContainsFunc(archive.File, func(f *zip.File) bool { return strings.HasSuffix(strings.ToLower(f.Name), "workbook.xml") }) {
		return errors.New("this archive is not an .xlsx workbook; " + saveAsCSV)
	}
	left := uint64(max(limit, 0))
	for _, file := range archive.File {
		if file.UncompressedSize64 > left {
			return fmt.Errorf("unpacked, the workbook is larger than the limit of %d bytes", limit)
		}
		left -= file.UncompressedSize64
	}
	return nil
}

// cellCost is the memory that even an empty cell takes, in bytes.
const cellCost = 16

func loadRows(book *excelize.File, name string, budget *int64) ([]row, error) {
	iterator, err := book.Rows(name)
	if err != nil {
		return nil, err
	}
	defer iterator.Close()
	var rows []row
	for line := 1; iterator.Next(); line++ {
		cells, err := iterator.Columns()
		if err != nil {
			return nil, err
		}
		*budget -= cellCost
		for _, cell := range cells {
			*budget -= cellCost + int64(len(cell))
		}
		if *budget < 0 {
			return nil, errors.New("its cells are larger than the limit on a file's size")
		}
		if len(cells) > 0 {
			rows = append(rows, row{line: line, cells: cells})
		}
	}
	return rows, iterator.Error()
}
