package idms

import (
	"context"
	"errors"
	"net/http"
	"reflect"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/store"
)

// checkBatch makes the checks that need no store.
func checkBatch[T interface{ Validate() error }](what string, items []T, id func(T) string) error {
	if len(items) > admin.MaxBatch {
		return admin.Errorf(http.StatusRequestEntityTooLarge, "one request takes at most %d records", admin.MaxBatch)
	}
	seen := make(map[string]bool, len(items))
	for _, item := range items {
		if err := item.Validate(); err != nil {
			return admin.Errorf(http.StatusBadRequest, "%s %.100q: %v", what, id(item), err)
		}
		if seen[id(item)] {
			return admin.Errorf(http.StatusBadRequest, "%s %q is given twice", what, id(item))
		}
		seen[id(item)] = true
	}
	return nil
}

var errDryRun = errors.New("dry run")

// applyBatch puts all items in one transaction, which a dry run discards.
func applyBatch[T any](ctx context.Context, s store.Store, batch admin.Batch[T], put func(store.Tx, T) (admin.PutResult, error)) ([]admin.PutResult, error) {
	results := make([]admin.PutResult, len(batch.Items))
	err := s.Update(ctx, func(tx store.Tx) (err error) {
		for i, item := range batch.Items {
			results[i], err = put(tx, item)
			if err != nil {
				return err
			}
		}
		if batch.DryRun {
			return errDryRun
		}
		return nil
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return results, err
}

// outcome compares two records field by field. A changed password_hash is reported
// as password, and secret_hash as secret.
func outcome[T any](id string, found bool, old, now T) admin.PutResult {
	if !found {
		return admin.PutResult{ID: id, Outcome: admin.Created}
	}
	result := admin.PutResult{ID: id, Outcome: admin.Unchanged}
	for field, before := range reflect.ValueOf(old).Fields() {
		after := reflect.ValueOf(now).FieldByIndex(field.Index)
		bothEmpty := before.Kind() == reflect.Slice && before.Len()+after.Len() == 0
		if !bothEmpty && !reflect.DeepEqual(before.Interface(), after.Interface()) {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			result.Outcome, result.Fields = admin.Updated, append(result.Fields, strings.TrimSuffix(name, "_hash"))
		}
	}
	return result
}

// listAll returns a whole table.
func listAll[T any](ctx context.Context, s store.Store, table store.Table[T]) ([]T, error) {
	all := []T{}
	err := s.View(ctx, func(r store.Reader) error {
		return table.Each(r, "", func(_ string, v T) bool {
			all = append(all, v)
			return true
		})
	})
	return all, err
}
